"""The ``nwbfi`` program: a command for each step, and for each module in ``commands``."""

import os
import sys
import warnings
from collections.abc import Callable, Sequence
from typing import Annotated, Any

import typer

import nwbfi
from nwbfi.batch import catalogue
from nwbfi.batch.options import ResponseOptions
from nwbfi.batch.outputs import Outputs
from nwbfi.batch.request import Request
from nwbfi.cli import commands
from nwbfi.cli.parameters import Seed, Source, for_typer
from nwbfi.cli.terminal import finish, say
from nwbfi.core.errors import NwbfiError, NwbfiWarning


def _analysis(step: catalogue.Step) -> Callable[..., None]:
    def command(
        source: Source, responses: ResponseOptions, outputs: Outputs, seed: Seed = 0, **own: Any
    ) -> None:
        session = nwbfi.read(source, units_table=responses.units_table)
        outputs.check(source, step.kind(own), own.values())
        finish(step.run(Request(session, responses, seed), **own), outputs, source, session)

    command.__doc__ = step.run.__doc__
    return for_typer(command, step.options)


def _show_version(asked: bool) -> None:
    if asked:
        say(f"nwbfi {nwbfi.__version__}")
        raise typer.Exit


def build() -> typer.Typer:
    """Assemble the program."""
    app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)

    @app.callback()
    def program(
        version: Annotated[
            bool,
            typer.Option(
                "--version", help="Show the version.", callback=_show_version, is_eager=True
            ),
        ] = False,
    ) -> None:
        """Tuning, Fisher information and choice probability from NWB files. Try: nwbfi demo"""

    for name, module in catalogue.modules_in(commands).items():
        app.command(name, rich_help_panel="Commands")(for_typer(module.command))
    for name, step in catalogue.steps().items():
        app.command(name, rich_help_panel="Analyses of one recording")(_analysis(step))
    return app


def _show_warning(message: Warning | str, *details: Any, **more: Any) -> None:
    say(f"Warning: {message}", aside=True)


def main(arguments: Sequence[str] | None = None) -> None:
    """Run the program. A user's mistake exits with status 2, a message and no traceback."""
    with warnings.catch_warnings():
        warnings.simplefilter("default", NwbfiWarning)
        warnings.showwarning = _show_warning
        try:
            build()(args=arguments, prog_name="nwbfi")
        except NwbfiError as error:
            say(f"Error: {error}", aside=True)
            sys.exit(2)
        except BrokenPipeError:  # the reader, such as head, has all it wants
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        except OSError as error:
            say(f"Error: {error}", aside=True)
            sys.exit(2)
        except MemoryError:
            say(
                "Error: out of memory. Select fewer trials or units, or use wider bins.", aside=True
            )
            sys.exit(2)

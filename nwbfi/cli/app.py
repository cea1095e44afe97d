"""The ``nwbfi`` program: a command for each declared analysis, and each module in ``commands``."""

import importlib
import os
import pkgutil
import sys
import warnings
from collections.abc import Container, Sequence
from typing import Annotated

import typer

import nwbfi
from nwbfi.cli import commands
from nwbfi.cli.findings import Warnings
from nwbfi.cli.parameters import Command, for_typer
from nwbfi.cli.terminal import say
from nwbfi.core import catalogue
from nwbfi.core.errors import NwbfiError, NwbfiWarning


def _show_version(asked: bool) -> None:
    if asked:
        say(f"nwbfi {nwbfi.__version__}")
        raise typer.Exit


def build(wanted: Container[str] | None = None) -> typer.Typer:
    """Assemble the program. Analyses that are not `wanted` are only named, and so not loaded."""
    app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)

    @app.callback()
    def program(
        version: Annotated[
            bool,
            typer.Option(
                "--version",
                help="Show the version.",
                metavar="",
                callback=_show_version,
                is_eager=True,
            ),
        ] = False,
    ) -> None:
        """Tuning, Fisher information and choice probability from NWB files. Try: nwbfi demo"""

    own = {
        found.name.replace("_", "-"): found.name
        for found in pkgutil.iter_modules(commands.__path__)
    }
    for name, module in own.items():
        function = importlib.import_module(f"{commands.__name__}.{module}").command
        app.command(name, cls=Command, rich_help_panel="Commands")(for_typer(function))
    for name, summary in catalogue.commands().items():
        if name in own:
            continue
        add = app.command(
            name, cls=Command, help=summary, rich_help_panel="Analyses of one recording"
        )
        if wanted is None or name in wanted:
            from nwbfi.cli.analyses import command_of

            add(command_of(name))
        else:
            add(lambda: None)
    return app


def _restart_in_utf8() -> None:
    """Under an ASCII locale, start again in Python's UTF-8 mode, so that accents survive."""
    if sys.getfilesystemencoding() == "ascii" and sys.executable:
        words = [sys.executable, "-X", "utf8", "-m", "nwbfi", *sys.argv[1:]]
        os.execve(sys.executable, words, os.environ | {"PYTHONUTF8": "1"})  # for workers too


def main(arguments: Sequence[str] | None = None) -> None:
    """Run the program. A user's mistake exits with status 2, a message and no traceback."""
    if arguments is None:
        _restart_in_utf8()
    with warnings.catch_warnings():
        warnings.simplefilter("default", NwbfiWarning)
        warnings.showwarning = shown = Warnings()
        try:
            words = list(sys.argv[1:] if arguments is None else arguments)
            command = [word for word in words if not word.startswith("-")][:1]
            try:
                build(command)(args=words, prog_name="nwbfi")
            finally:
                shown.show_findings()
        except NwbfiError as error:
            say(f"Error: {error}", aside=True)
            sys.exit(2)
        except KeyboardInterrupt:  # while an analysis was being imported; typer takes the others
            sys.exit(130)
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

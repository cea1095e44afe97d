"""Turning declared options into Typer's, and Typer's values back into dataclasses."""

import dataclasses
import inspect
from collections.abc import Callable, Iterable, Mapping
from typing import Annotated, Any, get_args, get_origin

import typer

from nwbfi.batch.options import Help, ResponseOptions
from nwbfi.batch.outputs import Outputs

Source = Annotated[
    str, typer.Argument(help="An NWB file: a path, a URL or a DANDI identifier.", metavar="SOURCE")
]
Seed = Annotated[int, Help("Seed of the random draws.", "N")]

_PANELS = {ResponseOptions: "Responses", Outputs: "Output"}
_SHORT = {"output": ["-o"]}


def _option(parameter: inspect.Parameter, panel: str | None = None) -> inspect.Parameter:
    kind, *notes = (
        get_args(parameter.annotation) if get_origin(parameter.annotation) is Annotated else [None]
    )
    parameter = parameter.replace(kind=inspect.Parameter.KEYWORD_ONLY)
    if not (notes and isinstance(notes[0], Help)):
        return parameter
    flag = f"--{parameter.name.replace('_', '-')}"
    if parameter.default is True:
        flag += f"/--no-{flag[2:]}"
    flags = [*_SHORT.get(parameter.name, []), flag]
    option = typer.Option(
        *flags, help=notes[0].text, metavar=notes[0].metavar, rich_help_panel=panel
    )
    return parameter.replace(annotation=Annotated[kind, option])


def _fields(group: type, without: Iterable[str]) -> list[inspect.Parameter]:
    return [p for p in inspect.signature(group).parameters.values() if p.name not in without]


def for_typer(
    function: Callable[..., None], extra: Iterable[inspect.Parameter] = ()
) -> Callable[..., None]:
    """Wrap a command, so that Typer sees its options and the `extra` ones.

    A parameter whose type is `ResponseOptions` or `Outputs` stands for all their fields. A command
    with no ``source`` gets no ``--append`` or ``--download``.
    """
    declared = [
        p for p in inspect.signature(function).parameters.values() if p.kind != p.VAR_KEYWORD
    ]
    without = () if any(p.name == "source" for p in declared) else ("append", "download")
    groups: dict[str, Any] = {
        p.name: p.annotation for p in declared if dataclasses.is_dataclass(p.annotation)
    }
    parameters = [_option(p) for p in [*extra, *declared] if p.name not in groups]
    for group in groups.values():
        parameters += [_option(field, _PANELS[group]) for field in _fields(group, without)]

    def command(**values: Any) -> None:
        built = {name: _take(group, values, without) for name, group in groups.items()}
        function(**values, **built)

    command.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    command.__annotations__ = {p.name: p.annotation for p in parameters}
    command.__doc__ = function.__doc__
    return command


def _take(group: type, values: dict[str, Any], without: Iterable[str]) -> Any:
    given: Mapping[str, Any] = {p.name: values.pop(p.name) for p in _fields(group, without)}
    return group(**given)

"""Turning declared options into Typer's, and Typer's values back into dataclasses."""

import dataclasses
import inspect
from collections import Counter
from collections.abc import Callable, Iterable
from typing import Annotated, Any, get_args, get_origin

import typer
import typer.core

from nwbfi.core.errors import InputError
from nwbfi.steps.options import NAMES, QUERIES, WINDOWS, Help, ResponseOptions
from nwbfi.steps.outputs import Outputs

Source = Annotated[
    str, typer.Argument(help="An NWB file: a path, a URL or a DANDI identifier.", metavar="SOURCE")
]
Seed = Annotated[int, Help("Seed of the random draws.", "N")]

Given = frozenset[str]
"""A command's parameter named ``given`` gets the names of the options that the user typed."""

_PANELS = {ResponseOptions: "Responses", Outputs: "Output"}
_SHORT = {"output": ["-o"]}


class Command(typer.core.TyperCommand):
    """Refuses an option that is given twice, of which the parser would keep the last in silence.

    A dry run writes nothing, so it needs no ``--output``.
    """

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        _, _, in_order = self.make_parser(ctx).parse_args(list(args))
        for option, count in Counter(in_order).items():
            if count > 1 and not option.multiple:
                raise InputError(f"{option.opts[-1]} is given twice, and can be given only once.")
        ctx.meta["given"] = frozenset(option.name for option in in_order)
        if "dry_run" in ctx.meta["given"]:
            next(option for option in self.params if option.name == "output").required = False
        return super().parse_args(ctx, args)


def _option(parameter: inspect.Parameter, panel: str | None = None) -> inspect.Parameter:
    kind, *notes = (
        get_args(parameter.annotation) if get_origin(parameter.annotation) is Annotated else [None]
    )
    parameter = parameter.replace(kind=inspect.Parameter.KEYWORD_ONLY)
    if not (notes and isinstance(notes[0], Help)):
        return parameter
    if panel == _PANELS[ResponseOptions] and parameter.name in (*QUERIES, *NAMES):
        kind = list[str] | None
    if panel == _PANELS[ResponseOptions] and parameter.name in WINDOWS:
        kind = tuple[str, str] | None
    flag = f"--{parameter.name.replace('_', '-')}"
    if parameter.default is True:
        flag += f"/--no-{flag[2:]}"
    flags = [*_SHORT.get(parameter.name, []), flag]
    metavar = "" if kind is bool else notes[0].metavar  # a switch takes no value to show
    option = typer.Option(*flags, help=notes[0].text, metavar=metavar, rich_help_panel=panel)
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
    extra = list(extra)
    without: tuple[str, ...] = (
        () if any(p.name == "source" for p in declared) else ("append", "download")
    )
    without = (*without, *(p.name for p in extra))
    groups: dict[str, Any] = {
        p.name: p.annotation for p in declared if dataclasses.is_dataclass(p.annotation)
    }
    parameters = [_option(p) for p in [*extra, *declared] if p.name not in {*groups, "given"}]
    parameters.append(
        inspect.Parameter("context", inspect.Parameter.KEYWORD_ONLY, annotation=typer.Context)
    )
    for group in groups.values():
        parameters += [_option(field, _PANELS[group]) for field in _fields(group, without)]

    def command(context: typer.Context, **values: Any) -> None:
        if any(p.name == "given" for p in declared):
            values["given"] = context.meta["given"]
        built = {name: _take(group, values, without) for name, group in groups.items()}
        function(**values, **built)

    command.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    command.__annotations__ = {p.name: p.annotation for p in parameters}
    command.__doc__ = function.__doc__
    return command


def _take(group: type, values: dict[str, Any], without: Iterable[str]) -> Any:
    given = {p.name: values.pop(p.name) for p in _fields(group, without)}
    for name in given.keys() & set(QUERIES):
        from nwbfi.core.expressions import all_of

        given[name] = all_of(given[name]) if given[name] else None
    for name in given.keys() & set(WINDOWS):
        from nwbfi.core.window_ends import as_numbers

        given[name] = as_numbers(given[name])
    for name in given.keys() & set(NAMES):
        given[name] = ",".join(given[name] or ()) or None
    return group(**given)

"""The command of a declared analysis."""

from collections.abc import Callable
from typing import Any

import nwbfi
from nwbfi.cli.parameters import Given, Seed, Source, for_typer
from nwbfi.cli.terminal import finish
from nwbfi.core.errors import warn
from nwbfi.steps.feeds import ALL_RESPONSE_OPTIONS
from nwbfi.steps.options import ResponseOptions
from nwbfi.steps.outputs import Outputs
from nwbfi.steps.request import Request
from nwbfi.steps.step import Step


def command_of(name: str) -> Callable[..., None]:
    """Make the function that Typer calls."""
    step = Step(name)

    def command(
        source: Source,
        responses: ResponseOptions,
        outputs: Outputs,
        given: Given,
        seed: Seed = 0,
        **values: Any,
    ) -> None:
        own = {option: value for option, value in values.items() if option in given}
        kind = step.variant(own).declared.kind
        session = nwbfi.read(source, units_table=responses.units_table, series=responses.series)
        outputs.check(source, kind, [*own.values(), responses.trials])
        for idle in outputs.without_effect():
            warn(idle)
        asked = (given - own.keys()) & {*ALL_RESPONSE_OPTIONS, "seed"}
        result = step.run(Request(source, session, responses, seed, asked), own)
        finish(result, outputs, source, session)

    command.__doc__ = step.variants[0].declared.summary
    return for_typer(command, [option.as_parameter() for option in step.options.values()])

"""``nwbfi combine``."""

from pathlib import Path
from typing import Annotated, Literal

import typer

import nwbfi
from nwbfi.cli.terminal import finish
from nwbfi.core.errors import warn
from nwbfi.remote.addresses import is_remote
from nwbfi.steps.options import Confidence, Help
from nwbfi.steps.outputs import Outputs
from nwbfi.steps.pairs import two_names


def command(
    sources: Annotated[
        list[str],
        typer.Argument(help="Folders of runs, or NWB files with results.", metavar="SOURCE..."),
    ],
    outputs: Outputs,
    by: Annotated[
        list[str] | None,
        Help("Group by this column of the units, recording or subject. Repeatable.", "COL"),
    ] = None,
    analysis: Annotated[
        list[str] | None, Help("Pool the results of this name. Default: all. Repeatable.", "NAME")
    ] = None,
    measure: Annotated[
        list[str] | None,
        Help("A column or an expression. Default: the analysis's own. Repeatable.", "COL"),
    ] = None,
    units: Annotated[
        list[str] | None, Help("Keep the units that match a pandas query. Repeatable.", "QUERY")
    ] = None,
    weights: Annotated[
        Literal["units", "recordings", "subjects"], Help("What weighs equally in the mean.")
    ] = "units",
    compare: Annotated[
        list[str] | None, Help("Give the difference of two analyses. Repeatable.", "A,B")
    ] = None,
    against: Annotated[
        str | None, Help("Fit a slope on this column of numbers, or on date.", "COL")
    ] = None,
    chance: Annotated[float | None, Help("Test each mean against this value.", "X")] = None,
    sessions: Annotated[
        Path | None, Help("A table with a row per recording, and a 'file' column.", "TABLE")
    ] = None,
    allow_different: Annotated[
        bool, Help("Pool results of different windows, stimuli or scales, with a warning.")
    ] = False,
    confidence: Confidence = 0.95,
) -> None:
    """Pool results over recordings, with intervals that respect subjects and recordings."""
    from nwbfi.core.expressions import all_of

    located = [one if is_remote(one) else Path(one) for one in sources]
    outputs.check(None, "combine_results", [sessions, *located])
    for idle in outputs.without_effect():
        warn(idle)
    result = nwbfi.combine_results(
        located,
        by,
        analysis=analysis,
        measure=measure,
        units=all_of(units) if units else None,
        weights=weights,
        compare=[two_names(text) for text in compare or []],
        against=against,
        chance=chance,
        sessions=sessions,
        allow_different=allow_different,
        confidence=confidence,
    )
    finish(result, outputs)

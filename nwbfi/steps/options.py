"""The options that every analysis takes, declared once for the command line and for recipes.

This module loads no numerical library, so that ``nwbfi --help`` is quick.
"""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Literal


@dataclass(frozen=True)
class Help:
    """Describes an option, in the ``Annotated`` type of a parameter."""

    text: str
    metavar: str | None = None


QUERIES = ("where", "units")
"""The options that may be given several times, and then all apply."""

NAMES = ("units_table", "skip_check", "ignore_invalid")
"""The options that may be given several times, and are then joined with commas."""

WINDOWS = ("window", "baseline")
"""The options whose two ends are numbers or columns."""

YIELDING = ("series", "value_unit", "subtract_baseline", "trials", "trials_key")
"""The shared options that give way to a command's own of the same name, as kernel's --series."""

Ends = tuple[float | str, float | str]
UnitsTable = Annotated[
    str | None, Help("The units table, where there are several. Repeat it, or say all.", "NAME")
]


@dataclass(frozen=True)
class ResponseOptions:
    """Which responses to take from a session. See `Session.responses`."""

    table: Annotated[
        str | None, Help("Table of intervals or events. Default: trials, or the only one.", "NAME")
    ] = None
    align: Annotated[
        str, Help("Time zero: a column, or a sum such as start_time+cue_time.", "EXPR")
    ] = "start_time"
    window: Annotated[
        Ends | None,
        Help(
            "Seconds from time zero, A included and B not; or columns, as in 0 stim_off. "
            "Default: each trial's start to stop.",
            "A B",
        ),
    ] = None
    bin: Annotated[float | None, Help("Split the window into bins of S seconds.", "S")] = None
    where: Annotated[
        str | None, Help("Keep the trials that match a pandas query. Repeatable.", "QUERY")
    ] = None
    units: Annotated[
        str | None, Help("Keep the units that match a pandas query. Repeatable.", "QUERY")
    ] = None
    units_table: UnitsTable = None
    min_rate: Annotated[
        float | None, Help("Keep units with at least this many spikes/s.", "RATE")
    ] = None
    max_drift: Annotated[
        float | None,
        Help("Keep units whose rate varies over the session by at most this CV.", "CV"),
    ] = None
    baseline: Annotated[
        Ends | None, Help("Window before the stimulus, to subtract or for --min-responsive.", "A B")
    ] = None
    min_responsive: Annotated[
        float | None,
        Help("Keep units that differ from baseline in this fraction of the window.", "F"),
    ] = None
    isolation: Annotated[
        Literal["single", "multi"] | None,
        Help("Keep single units, or multi-units, by waveform SNR."),
    ] = None
    snr_threshold: Annotated[float, Help("The SNR at which a unit counts as single.", "SNR")] = 2.5
    series: Annotated[
        str | None, Help("Take responses from a series: ROIs, binned counts or channels.", "NAME")
    ] = None
    value_unit: Annotated[
        str | None, Help("What the series holds, if it does not say: spikes for counts.", "UNIT")
    ] = None
    subtract_baseline: Annotated[bool, Help("Take each trial's --baseline off its response.")] = (
        False
    )
    trials: Annotated[
        Path | None,
        Help("A table from outside SOURCE: the trials, or more columns for them.", "FILE"),
    ] = None
    trials_key: Annotated[
        str | None, Help("Join --trials by this column, or by two as in trial_id=number.", "COL")
    ] = None
    skip_check: Annotated[
        str | None, Help("Turn off a check that inspect lists, or all. Repeatable.", "NAME")
    ] = None
    ignore_invalid: Annotated[
        str | None, Help("Ignore the invalid_times that have this tag. Repeatable.", "TAG")
    ] = None
    position_unit: Annotated[
        Literal["um", "mm", "m"] | None,
        Help("Unit of the stored electrode positions. Default: judged by their spacing."),
    ] = None


Permutations = Annotated[int, Help("Permutations for p-values.", "N")]
Confidence = Annotated[float, Help("Coverage of the intervals.", "F")]
ControlPoints = Annotated[bool, Help("The points are control points of cubic B-splines.")]
Features = Annotated[
    Path | None, Help("Table of shape, angle and curvature, in place of computed features.", "FILE")
]
Squash = Annotated[float, Help("Strength of the squashing of curvature.", "A")]
Scale = Annotated[
    float | None, Help("Length that curvature is measured in. Default: each shape's radius.", "L")
]

"""When each unit was observed: its obs_intervals, and the invalid times that apply to it."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from nwbfi.core.checks.registry import is_on, report
from nwbfi.core.checks.wording import named, undo
from nwbfi.core.columns import Array, names_of, numeric_column
from nwbfi.core.errors import listing, unknown
from nwbfi.core.windows import overlapping

_ROUNDING = 1.001e-3  # seconds: times are often saved to the millisecond
_HARDWARE = r"probe|imec|shank|array|headstage|tetrode|device|group"


def unrounded(intervals: Array, trials: pd.DataFrame) -> Array:
    """Widen observation intervals to the trials' bounds that they miss only by rounding."""
    if not is_on("rounded_bounds") or not len(intervals):
        return intervals
    widened = intervals.copy()
    coarse = np.allclose(intervals, intervals.round(2), rtol=0, atol=1e-6, equal_nan=True)
    for side, (name, outward) in enumerate([("start_time", -1), ("stop_time", 1)]):
        if not pd.api.types.is_numeric_dtype(trials.get(name)):
            continue
        own = outward * intervals[:, side]
        bounds = np.r_[np.sort(outward * trials[name].dropna().to_numpy(float)), np.inf]
        beyond = bounds[np.minimum(np.searchsorted(bounds, own), len(bounds) - 1)]
        slack = np.maximum(5 * _ROUNDING if coarse else _ROUNDING, 2.0**-22 * abs(own))  # float32
        widened[:, side] = outward * np.where(beyond - own <= slack, beyond, own)
    return widened


def report_rounding(ids: pd.Index) -> None:
    """Report the trials that count as observed only because of `unrounded`."""
    if len(ids):
        report(
            "rounded_bounds",
            f"The bounds of {named('trial', ids)} pass obs_intervals only by rounding, so they "
            f"count as observed; {undo('rounded_bounds')} leaves them out.",
        )


def _bare(name: object) -> str:
    """Reduce 'probe_B' and 'B' to the same."""
    return re.sub(rf"{_HARDWARE}|[\W_]|\.0$", "", str(name).casefold().removesuffix(".0"))


def _tags(invalid: pd.DataFrame) -> list[list[str]]:
    columns = invalid.filter(regex=rf"(?i)^tags?$|{_HARDWARE}").astype(object)
    return [
        [tag.strip() for cell in row.dropna() for tag in str(cell).removesuffix(".0").split(",")]
        for _, row in columns.iterrows()
    ]


def _units_tagged(tags: Sequence[str], units: pd.DataFrame) -> Array | None:
    """Return the units on the probes that some tags name; None if they name none."""
    wanted = {_bare(tag) for tag in tags} - {""}
    found = np.zeros(len(units), bool)
    for _, values in units.filter(regex=rf"(?i){_HARDWARE}").items():
        found |= values.isin([one for one in values.dropna().unique() if _bare(one) in wanted])
    return np.asarray(found) if found.any() else None


def without_tags(
    invalid: pd.DataFrame | None, given: str | Sequence[str] | None
) -> pd.DataFrame | None:
    """Leave out the invalid times that have one of some tags, which commas may join."""
    ignored = [tag.strip() for one in names_of(given) for tag in one.split(",")]
    if not ignored:
        return invalid
    tags = [] if invalid is None else _tags(invalid)
    known = sorted({tag for row in tags for tag in row})
    for tag in set(ignored) - set(known):
        raise unknown("tag of invalid_times", tag, known)
    return None if invalid is None else invalid[[not set(row) & set(ignored) for row in tags]]


def invalid_for(
    invalid: pd.DataFrame, edges: Array, ids: pd.Index, units: pd.DataFrame, chosen: Array
) -> Array:
    """Return where a window overlaps invalid times that apply to a unit, shape (trials, units).

    `units` are all the recording's, of which those at the positions `chosen` are analysed.
    """
    spans = np.column_stack([numeric_column(invalid, f"{end}_time") for end in ("start", "stop")])
    lost = np.zeros((len(edges), len(chosen)), bool)
    tags = [tuple(row) if is_on("invalid_times") else () for row in _tags(invalid)]
    for group in dict.fromkeys(tags):
        hit = overlapping(edges, spans[[row == group for row in tags]])
        tagged = _units_tagged(group, units) if hit.any() else None
        lost[np.ix_(hit, np.ones(len(chosen), bool) if tagged is None else tagged[chosen])] = True
        probes = [tag for tag in group if re.search(f"(?i){_HARDWARE}|^[A-Z]$", tag)]
        where = f"The invalid_times tagged {listing(group)} overlap {named('trial', ids[hit])}"
        if tagged is not None and not tagged[chosen].all():
            report(
                "invalid_times",
                f"{where}. They apply only to the units of that probe, "
                f"{tagged[chosen].sum()} of these; {undo('invalid_times')} applies them to all.",
            )
        elif tagged is None and hit.any() and probes and "all" not in probes[-1].lower():
            report(
                "invalid_times",
                f"{where}, which were left out. If these units are on another probe, keep them "
                f'with --ignore-invalid "{probes[-1]}".',
            )
    return lost

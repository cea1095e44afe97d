"""From a recording's results to the numbers that are followed across recordings."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from nwbfi.core.edits import SCALED
from nwbfi.core.errors import InputError, listing, plural
from nwbfi.core.result import Result
from nwbfi.core.window_ends import names_columns

INFORMATION = ["i_redundancy", "i_real", "i_shuffle"]
_SINGLE = {"behavioral_information": "i_behavior", "psychophysical_kernel": "learning_index"}
KINDS = {"fisher_information", "sensitivity_halves", "eye_controls", "noise_correlations", *_SINGLE}

# Results of one name that differ in these do not measure the same thing.
_DEFINING = ("stimulus", "between", "variance", "held_out", "window", "bin_size")
_REMEDIES = ("within", "detrend", "period", "max_level", "target_rate")  # unset in older results


class Value(NamedTuple):
    """One number of one recording. `role` says which statistics it goes into."""

    role: str  # "whole", "slope", "bin", "half", "split" or "eye"
    analysis: str
    measure: str
    value: float
    sd: float = math.nan
    unit: str = ""
    n_units: float = math.nan
    part: str = ""
    time: float = math.nan


def _setting(result: Result, option: str) -> Any:
    given = result.provenance.parameters
    return given.get(option, given.get("responses", {}).get(option))


def window_of(result: Result) -> tuple[float, float] | None:
    """Return the window in which a result's spikes were counted, if it is known."""
    if "bin_start" in (table := result.table):
        return table["bin_start"].min(), table["bin_stop"].max()
    window = _setting(result, "window")
    return None if window is None or names_columns(window) else (window[0], window[1])


def _check_edits(name: str, results: Mapping[str, Result]) -> list[str]:
    """Refuse results whose stimulus a script put on different scales, and note other edits."""
    by_edits: dict[str, str] = {}
    for file, result in results.items():
        edits = result.provenance.parameters.get("edits", {})
        said = ", ".join(f"{column!r} {how}" for column, how in sorted(edits.items()))
        by_edits.setdefault(said or "nothing", file)
    if len(by_edits) == 1:
        return []
    what = "; ".join(f"{said} in {file}" for said, file in list(by_edits.items())[:3])
    # An edit may also have brought one recording's unit into line with the others'.
    steps = [
        results[file].tables["levels"]["step"].max()
        for file in by_edits.values()
        if "step" in results[file].tables.get("levels", ())
    ]
    if SCALED in what and steps and max(steps) > 1.5 * min(steps):
        raise InputError(
            f"The results {name!r} are on different scales, because of edits in a script: {what}. "
            "Make the same edit in every recording."
        )
    return [f"The results {name!r} follow different edits in a script: {what}."]


def check_alike(name: str, results: Mapping[str, Result]) -> list[str]:
    """Refuse results of one name that were made in different ways, and note lesser differences."""
    (first_file, first), *others = results.items()
    for file, other in others:
        settings: list[tuple[str, object, object]] = [("kind", first.kind, other.kind)]
        settings += [(key, _setting(first, key), _setting(other, key)) for key in _DEFINING]
        settings += [(k, _setting(first, k) or None, _setting(other, k) or None) for k in _REMEDIES]
        for key, mine, theirs in settings:
            if mine != theirs:
                raise InputError(
                    f"{name!r} has the {key} {mine} in {first_file} and {theirs} in {file}, so "
                    "they cannot be compared. Run one recipe on all, or separate them with --by."
                )
    notes = _check_edits(name, results)
    if first.kind != "fisher_information":
        return notes
    pairs = {
        frozenset(zip(levels["stimulus_a"], levels["stimulus_b"], strict=True))
        for levels in (result.tables["levels"] for result in results.values())
    }
    if len(pairs) > 1:
        notes.append(
            f"{name!r} rests on {len(pairs)} different sets of stimulus values. If information"
            " changes with the stimulus, keep the shared values with 'where'."
        )
    if window_of(first) is None and _setting(first, "table"):
        notes.append(
            f"{name!r} was counted over whole trials. If their length changed between recordings,"
            " so did the information: give the recipe a 'window'."
        )
    return notes


def _only_row(table: pd.DataFrame, name: str) -> dict[str, Any]:
    if len(table) != 1:
        raise InputError(
            f"{name!r} has {len(table)} estimates for a recording, and a study needs one. Run it "
            "with 'between' to choose two stimulus values."
        )
    return table.to_dict("records")[0]


def _of_row(
    role: str, name: str, result: Result, row: Mapping[str, Any], measures: Sequence[str], **at: Any
) -> Iterator[Value]:
    for measure in measures:
        sd = row.get(f"{measure}_se", row.get(f"{measure}_var", math.nan) ** 0.5)
        yield Value(role, name, measure, row[measure], sd, result.quantities[measure].unit, **at)


def _fisher(name: str, result: Result, size: int) -> Iterator[Value]:
    whole, binned = result.tables.get("whole_window", result.table), result.table
    row = _only_row(whole[whole["n_units"] == size], name)
    yield from _of_row(
        "whole", name, result, row, [*INFORMATION, "percent_redundant"], n_units=size
    )
    if "bin" not in binned:
        return
    binned = binned[binned["n_units"] == size]
    timed = "bin_start" in binned
    times = (binned["bin_start"] + binned["bin_stop"]) / 2 if timed else binned["bin"]
    for time, row in zip(times, binned.to_dict("records"), strict=True):
        yield from _of_row("bin", name, result, row, INFORMATION, n_units=size, time=round(time, 9))
    for measure in INFORMATION:
        unit = f"{result.quantities[measure].unit} per {'s' if timed else 'bin'}".strip()
        slope = np.polyfit(times, binned[measure], 1)[0]
        yield Value("slope", name, f"{measure}_slope", slope, unit=unit, n_units=size)


def values_of(name: str, result: Result, size: int | None) -> Iterator[Value]:
    """Yield a result's numbers. Information is taken at `size` alone, and not at all without."""
    if result.kind == "fisher_information" and size:
        yield from _fisher(name, result, size)
    elif result.kind == "sensitivity_halves" and size:
        for row in result.table.to_dict("records"):
            label = f"{name}:{row['half']}"
            yield from _of_row("half", label, result, row, INFORMATION, n_units=size, part=name)
    elif result.kind == "noise_correlations":
        row = _only_row(result.tables["population"], name)
        yield from _of_row("whole", name, result, row, ["noise_correlation"])
    elif result.kind in _SINGLE and _SINGLE[result.kind] in result.table:
        yield from _of_row(
            "whole", name, result, _only_row(result.table, name), [_SINGLE[result.kind]]
        )
    elif result.kind == "eye_controls":
        row = _only_row(result.tables["recording"], name)
        yield from _of_row("eye", name, result, row, list(row))
        for row in result.tables["splits"].to_dict("records") if size else []:
            label, part = f"{name}:{row['side']}", f"{row['split_by']} {row['fraction']:g}"
            yield from _of_row(
                "split", label, result, row, INFORMATION[:1], n_units=size, part=part
            )


def stored_number(results: Mapping[str, Result], name: str) -> float | None:
    """Look up ``result.column`` in a result whose main table has one row."""
    label, _, column = name.rpartition(".")
    if label not in results:
        return None
    table = results[label].table.select_dtypes("number")
    if len(table) != 1 or column not in table:
        raise InputError(
            f"{name!r} is not one number per recording: {label!r} has {plural(len(table), 'row')} "
            f"of {listing(table.columns, 40)}."
        )
    return float(table[column].iloc[0])


def matched_roles(names: tuple[str, str], a: Result, b: Result) -> tuple[str, str]:
    """Say which of two results' numbers cover equally long windows: "whole", or the "bin" mean."""
    spans = []
    for result in (a, b):
        window, n_bins = window_of(result), result.table.get("bin", pd.Series([0])).nunique()
        length = math.nan if window is None else window[1] - window[0]
        spans.append({"whole": length, "bin": length / n_bins})
    for role_a, role_b in [("whole", "whole"), ("bin", "whole"), ("whole", "bin"), ("bin", "bin")]:
        if math.isclose(spans[0][role_a], spans[1][role_b], rel_tol=1e-6):
            return role_a, role_b
    lengths = [span["whole"] for span in spans]
    # Two sets of units of one recording, counted over the same whole trials, match too.
    one, other = a.provenance, b.provenance
    same_trials = one.source == other.source and (one.source or one.trial_ids == other.trial_ids)
    if np.isnan(lengths).all() and same_trials:
        return "whole", "whole"
    said = " and ".join("no stated length" if math.isnan(s) else f"{s:g} s" for s in lengths)
    raise InputError(
        f"{listing(names)} have windows of {said}, and information grows with the window. Give "
        "both a window of one length, or give the longer bins as long as the shorter."
    )

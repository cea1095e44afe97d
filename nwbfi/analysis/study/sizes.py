"""One population size for all the recordings that are compared.

Information and redundancy grow with the number of units, so an array that loses units from day to
day would otherwise show a trend that is not there.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from nwbfi.analysis.study.roster import LeftOut, Recording
from nwbfi.core.errors import InputError, listing, plural
from nwbfi.core.result import Result

Resize = tuple[str, Result, int]
"""An analysis's name, one of its results, and the size that is wanted."""

Recompute = Callable[[list[Resize]], Sequence[Result | str]]
"""Makes results again at other sizes, giving the reason for each that the data do not allow."""

_SMALL = 0.5  # a recording with under this share of the median count does not set the size


def is_sized(result: Result) -> bool:
    """Return whether a result holds information, which depends on the number of units."""
    if result.kind == "eye_controls":
        given = result.provenance.parameters
        return bool(given["stimulus"] and given["fractions"])
    return result.kind in ("fisher_information", "sensitivity_halves")


def stored_sizes(result: Result) -> set[int]:
    """Return the sizes at which a result has all its estimates."""
    if result.kind == "eye_controls":
        return set(result.tables.get("splits", pd.DataFrame({"n_units": []}))["n_units"])
    whole = result.tables.get("whole_window", result.table)
    table = result.table[
        result.table["n_units"] > 0
    ]  # a bin in which every unit is silent has none
    bins = table.groupby(table.get("bin", table["n_units"] * 0))["n_units"]
    return set(whole["n_units"]).intersection(*(set(sizes) for _, sizes in bins))


def capacity(result: Result) -> int:
    """Return the largest size that a result's units allow."""
    log = result.provenance.drop_log  # it also has the units that only the time bins left out
    count = len(set(result.provenance.unit_ids) - set(log["id"][log["what"] == "unit"]))
    if "bin" in (table := result.table):  # and no size can be more than a time bin has
        used = table["n_units"]
        count = int(min([count, *used[(used > 0) & (used < table.get("subsample", count))]]))
    return count // 2 if result.kind == "sensitivity_halves" else count


def common_size(results: Sequence[Sequence[Result]]) -> int:
    """Choose a size for the results of some linked analyses, each a list over recordings.

    It is the largest that is stored for all, or else the smallest count of units.
    """
    usual = []
    for analysis in results:
        counts = np.array([capacity(result) for result in analysis])
        usual += [
            r for r, n in zip(analysis, counts, strict=True) if n >= _SMALL * np.median(counts)
        ]
    shared = set.intersection(*map(stored_sizes, usual))
    return int(max(shared) if shared else min(map(capacity, usual)))


def choose(
    results: Mapping[str, Sequence[Result]],
    compare: Sequence[tuple[str, str]],
    subsample: int | Mapping[str, int] | None,
) -> dict[str, int]:
    """Give each analysis of one group its size. Analyses that are compared share one."""
    linked = {name: {name} for name, found in results.items() if any(map(is_sized, found))}
    for a, b in compare:
        if a in linked and b in linked:
            both = linked[a] | linked[b]
            linked |= dict.fromkeys(both, both)
    sizes = {}
    for name, names in linked.items():
        if isinstance(subsample, Mapping):
            asked = {subsample[other] for other in names if other in subsample}
        else:
            halved = results[name][0].kind == "sensitivity_halves"
            asked = (
                set() if subsample is None else {max(1, subsample // 2) if halved else subsample}
            )
        if len(asked) > 1:
            raise InputError(f"{listing(sorted(names))} are compared, so give them one subsample.")
        sizes[name] = asked.pop() if asked else common_size([results[other] for other in names])
    return sizes


def at_sizes(
    recordings: Mapping[str, Recording],
    sizes: Mapping[tuple[str, str], int],
    recompute: Recompute,
) -> tuple[dict[str, Recording], list[LeftOut]]:
    """Bring each (file, analysis) to its size, or list it as left out."""
    results = {file: dict(one.results) for file, one in recordings.items()}
    refused, missing = {}, []
    for (file, name), size in sizes.items():
        result = results[file][name]
        if capacity(result) < size:
            refused[file, name] = f"{plural(capacity(result), 'unit')}, and {size} are needed"
        elif size not in stored_sizes(result) and result.provenance.parameters["subsample"] != size:
            missing.append((file, name))
    remade = recompute([(name, results[file][name], sizes[file, name]) for file, name in missing])
    for (file, name), outcome in zip(missing, remade, strict=True):
        if isinstance(outcome, str):
            refused[file, name] = outcome
        else:
            results[file][name] = outcome
    for (file, name), size in sizes.items():
        if size not in stored_sizes(results[file][name]):
            refused.setdefault((file, name), f"too few trials for {plural(size, 'unit')}")
    return (
        {file: replace(one, results=results[file]) for file, one in recordings.items()},
        [LeftOut(*key, reason) for key, reason in refused.items()],
    )


def advice(wanted: Sequence[Resize]) -> str:
    """Say which subsample each analysis should have been given."""
    asked = sorted({(name, size) for name, _, size in wanted})
    return ", ".join(f"'subsample: {size}' for {name}" for name, size in asked)

"""Whether a per-unit measure differs between groups of units, such as areas or ages."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import combinations
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from scipy import special

from nwbfi.core.columns import Array, Levels, column, levels, names_of, numeric_column
from nwbfi.core.declaration import declare
from nwbfi.core.errors import InputError, listing, plural, warn
from nwbfi.core.result import Quantity, Result, interval_quantities, label_names, provenance_of
from nwbfi.numerics.multiple import holm
from nwbfi.numerics.resampling import batches, generator, percentile_interval
from nwbfi.numerics.roc import centred_ranks

Grouping: TypeAlias = str | pd.Series | Mapping[Any, Any]

_GROUP = "group of the unit"

GROUP_QUANTITIES = {
    "group": Quantity("", "The group of units"),
    "group_a": Quantity("", "The first group"),
    "group_b": Quantity("", "The second group"),
}
_QUANTITIES = GROUP_QUANTITIES | {
    "measure": Quantity("", "The column compared; |name| is its absolute value"),
    "value": Quantity("", "One unit's value, in the measure's unit"),
    "median": Quantity("", "Median, in the measure's unit"),
    "quartile_1": Quantity("", "25th percentile, in the measure's unit"),
    "quartile_3": Quantity("", "75th percentile, in the measure's unit"),
    "median_a": Quantity("", "Median of group_a"),
    "median_b": Quantity("", "Median of group_b"),
    **interval_quantities({"median_difference": Quantity("", "median_a less median_b")}),
    "z": Quantity("", "Rank-sum statistic; positive where group_a is the larger"),
    "effect_size": Quantity("", "|z| / sqrt(n_units)"),
    "p_value": Quantity("", "Two-sided p-value against no difference"),
    "p_holm": Quantity("", "p_value corrected for the measure's number of pairs, by Holm's method"),
    "chi_square": Quantity("", "Kruskal-Wallis statistic"),
    "dof": Quantity("", "Degrees of freedom"),
}


@declare(
    command="compare",
    flags={"data": "result"},
    cites=["manning2024"],
    measures=["effect_size"],
    needs={"confidence": "n_bootstrap"},
)
def compare_groups(
    data: Result | pd.DataFrame | Mapping[Any, Result | pd.DataFrame],
    columns: str | Sequence[str],
    *,
    by: Grouping | None = None,
    absolute: str | Sequence[str] = (),
    n_bootstrap: int = 0,
    confidence: float = 0.95,
    seed: int = 0,
) -> Result:
    """Compare per-unit measures between groups: Kruskal-Wallis, then rank sums for each pair.

    With W the sum of group A's ranks among the n units of a pair, and its mean and variance under
    no difference, corrected for ties::

        z = (W - E[W] -+ 1/2) / sqrt(var W),    effect_size = |z| / sqrt(n)

    Units count as independent. Small groups without ties get an exact p-value. A unit with no
    value is left out of that measure, with a warning.

    Parameters
    ----------
    data : Result or DataFrame, or a mapping from group name to either
        A row per unit.
    columns : str or sequence of str
        The numeric columns to compare.
    by : str, Series or mapping, optional
        The column that names each unit's group, or the group of each unit id. A column of the
        unit, its recording or its subject goes before the result's own of that name. Not needed
        when `data` is a mapping. Numbers are sorted, and labels keep the order they first appear.
    absolute : str or sequence of str
        Those of `columns` to compare by magnitude.
    n_bootstrap : int
        Resamplings of each group's units, for an interval of ``median_difference``.
    confidence : float
    seed : int
        Seeds those resamplings.

    Returns
    -------
    Result
        ``table`` has a row per measure and pair: ``median_a``, ``median_b``, ``z``,
        ``effect_size``, ``p_value`` and ``p_holm``. ``tables["omnibus"]`` has the Kruskal-Wallis
        tests, ``tables["groups"]`` the medians and quartiles, and ``tables["values"]`` the data.

    Examples
    --------
    >>> import pandas as pd, nwbfi
    >>> units = pd.DataFrame({"width": [1, 2, 3, 7, 8, 9], "area": ["V1"] * 3 + ["MT"] * 3})
    >>> nwbfi.compare_groups(units, "width", by="area").table["effect_size"].abs().round(2).tolist()
    [0.71]
    """
    names, magnitudes = names_of(columns), names_of(absolute)
    if not names or not set(magnitudes) <= set(names):
        raise InputError("Name at least one column, and among them any that are in `absolute`.")
    parts = _parts(data, by)
    if len(parts) < 2:
        raise InputError(f"A comparison needs two groups or more; found {listing(parts)}.")
    rows: dict[str, list[Any]] = {"pairs": [], "omnibus": [], "groups": [], "values": []}
    notes = []
    for name in names:
        measure = f"|{name}|" if name in magnitudes else name
        found = {group: numeric_column(part, name, "unit") for group, part in parts.items()}
        if gaps := sum(int((~np.isfinite(values)).sum()) for values in found.values()):
            notes.append(f"Left out of the comparison of {name!r}: {gaps} without a finite value.")
        found = {g: (abs(v) if name in magnitudes else v)[np.isfinite(v)] for g, v in found.items()}
        if empty := [group for group, values in found.items() if not len(values)]:
            raise InputError(f"{name!r} has no value in the group {listing(empty)}. Leave it out.")
        compared = _compare(found)
        if n_bootstrap:
            intervals = _median_intervals(found, n_bootstrap, confidence, seed)
            compared["pairs"] = compared["pairs"].assign(**intervals)
        for part, table in compared.items():
            rows[part].append(table.assign(measure=measure)[["measure", *table]])
    tables = {part: pd.concat(found, ignore_index=True) for part, found in rows.items()}
    omnibus = tables["omnibus"]
    made = provenance_of(
        None, notes, columns=names, by=by if isinstance(by, str) else None, absolute=magnitudes
    )
    if isinstance(data, Result):
        made = replace(made, source=data.provenance.source, unit_ids=data.provenance.unit_ids)
    return Result(
        "compare_groups",
        tables.pop("pairs"),
        _QUANTITIES,
        tables=tables,
        summary=(
            f"Of {plural(len(names), 'measure')}, these differ between {listing(parts)} "
            f"(Kruskal-Wallis p < 0.05): {listing(omnibus['measure'][omnibus['p_value'] < 0.05])}."
        ),
        method=(
            "Groups were compared by Kruskal-Wallis tests and two-sided Wilcoxon rank-sum tests, "
            "with the effect size r = |z| / sqrt(n) (Manning et al. 2024)."
        ),
        provenance=made,
    )


def unit_table(data: Result | pd.DataFrame) -> pd.DataFrame:
    """Return a row per unit: a result's main table, and what its ``units`` table adds."""
    if isinstance(data, pd.DataFrame):
        return data
    if not isinstance(data, Result):
        raise InputError(f"Expected a Result or a DataFrame; got a {type(data).__name__}.")
    table, further = data.table, data.tables.get("units")
    if "unit_id" not in table or not table["unit_id"].is_unique:
        if further is None and "unit_id" in table:
            raise InputError(
                f"This {data.kind} result has several rows per unit. Pass a table with one."
            )
        return table if further is None else further
    if further is None:
        return table
    added = further.set_index("unit_id").drop(columns=table.columns, errors="ignore")
    return table.join(added, on="unit_id")


def grouping_in(data: Result | pd.DataFrame, by: Grouping) -> Grouping:
    """Return what a unit's column is called in a result, which may have its own of that name."""
    is_label = isinstance(data, Result) and isinstance(by, str)
    return label_names(data).get(by, by) if is_label else by  # type: ignore[arg-type]


def groups_of(table: pd.DataFrame, by: Grouping) -> Levels:
    """Find each unit's group, from a column or by unit id. Labels keep the table's order."""
    ids = table["unit_id"] if "unit_id" in table else table.index.to_series()
    if isinstance(by, str):
        named = column(table, by, "unit")
        groups = levels(named.mask(named == "").to_frame(by), by, "unit")  # as results hold gaps
    elif isinstance(by, pd.Series | Mapping) and pd.Series(by).index.is_unique:
        groups = levels(ids.map(by).to_frame("group"), "group", "unit")
    else:
        raise InputError("by is a column's name, or a Series or mapping from unit id to group.")
    if (groups.codes < 0).any():
        raise InputError(
            f"These units have no group: {listing(ids[groups.codes < 0])}. Give them one, or "
            "leave them out."
        )
    if groups.numeric:
        return groups
    codes, order = pd.factorize(groups.codes)
    return Levels(groups.name, groups.values[order], codes)


def _stacked(recordings: Mapping[Any, Result | pd.DataFrame], by: str) -> pd.DataFrame:
    """Join the units of several recordings, each with its group."""
    tables = []
    for name, data in recordings.items():
        table = unit_table(data)
        table = table if "recording" in table else table.assign(recording=str(name))
        tables.append(table.assign(**{_GROUP: column(table, str(grouping_in(data, by)), "unit")}))
    if len(tables) > 1:
        warn(
            "Units count as independent here, though they share recordings and subjects, so the "
            "p-values may be far too small. combine_results allows for that."
        )
    return pd.concat(tables, ignore_index=True)


def _parts(data: Any, by: Grouping | None) -> dict[Any, pd.DataFrame]:
    if by is None and isinstance(data, Mapping):
        return {group: unit_table(part) for group, part in data.items()}
    if by is None or (isinstance(data, Mapping) and not (data and isinstance(by, str))):
        raise InputError("Give either a table and `by`, or a mapping from group name to table.")
    if isinstance(data, Mapping):
        table, by = _stacked(data, str(by)), _GROUP
    else:
        table, by = unit_table(data), grouping_in(data, by)
    groups = groups_of(table, by)
    return {group: table[groups.codes == code] for code, group in enumerate(groups.values.tolist())}


def _compare(found: dict[Any, Array]) -> dict[str, pd.DataFrame]:
    pairs = pd.DataFrame(
        {"group_a": a, "group_b": b} | _rank_sum(found[a], found[b])
        for a, b in combinations(found, 2)
    )
    pairs["p_holm"] = holm(pairs["p_value"].to_numpy())
    sizes, values = np.array([len(v) for v in found.values()]), np.concatenate(list(found.values()))
    ranks, dof = centred_ranks(values[:, None])[:, 0], len(found) - 1
    between = (np.add.reduceat(ranks, np.cumsum(sizes) - sizes) ** 2 / sizes).sum()
    h = between / ranks.var(ddof=1) if ranks.any() else 0.0
    low, median, high = np.array([np.percentile(v, [25, 50, 75]) for v in found.values()]).T
    spread = {"median": median, "quartile_1": low, "quartile_3": high}
    test = {"n_units": len(values), "chi_square": h, "dof": dof, "p_value": special.chdtrc(dof, h)}
    return {
        "pairs": pairs,
        "omnibus": pd.DataFrame([test]),
        "groups": pd.DataFrame({"group": list(found), "n_units": sizes} | spread),
        "values": pd.DataFrame({"group": pd.Index(list(found)).repeat(sizes), "value": values}),
    }


def _median_intervals(
    found: dict[Any, Array], n_draws: int, confidence: float, seed: int
) -> dict[str, Array]:
    """Return each pair's difference of medians, with its bootstrap interval."""
    rng, medians = generator(seed), []
    for values in found.values():
        sizes = [(part.stop - part.start, len(values)) for part in batches(n_draws, len(values))]
        drawn = [np.median(rng.choice(values, size), axis=1) for size in sizes]
        medians.append(np.concatenate([[np.median(values)], *drawn]))
    differences = np.array([a - b for a, b in combinations(medians, 2)]).T
    low, high = percentile_interval(differences[1:], confidence)
    name = "median_difference"
    return {name: differences[0], f"{name}_low": low, f"{name}_high": high}


def _rank_sum(a: Array, b: Array) -> dict[str, Any]:
    from scipy import stats

    ranks, n = centred_ranks(np.r_[a, b][:, None])[:, 0], len(a) + len(b)
    excess, z, p = ranks[: len(a)].sum(), 0.0, 1.0
    if excess:
        z = (excess - np.sign(excess) / 2) / np.sqrt(len(a) * len(b) / n * ranks.var(ddof=1))
        p = stats.mannwhitneyu(a, b).pvalue
    medians = {"n_units": n, "median_a": np.median(a), "median_b": np.median(b)}
    return medians | {"z": z, "effect_size": abs(z) / np.sqrt(n), "p_value": p}

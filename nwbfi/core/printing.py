"""A table in a terminal: what tells its rows apart, and each estimate with its error."""

import textwrap
from collections.abc import Sequence
from typing import TYPE_CHECKING

import pandas as pd

from nwbfi.core import catalogue, labels
from nwbfi.core.frames import own_copy

if TYPE_CHECKING:
    from nwbfi.core.result import Result

LABEL_COLUMNS = ("label", "unit_name", "unit_label", "name")
"""The columns of a units table that may name its units, the likeliest first."""

_WIDTH = 100
_MOST_ROWS, _END_ROWS = 16, 8
_MOST_BLOCKS = 4
_SAMPLE = 2000  # rows from each end of a long table, in which its keys are found
_ERRORS = (("_low", "_high"), ("_se",), ("_sd",), ("_var",))  # best first
_TOGETHER = {"bin": ["bin_start", "bin_stop"], "n_bins": ["window_stop"], "unit_id": ["label"]}


def errors_of(name: str, columns: Sequence[str]) -> list[str]:
    """Return the columns that best give an estimate's uncertainty; none if it has none."""
    stems = [name, name.removeprefix("mean_")]  # the error of mean_rate is rate_se
    for ends in _ERRORS:
        for stem in stems:
            if all(stem + end in columns for end in ends):
                return [stem + end for end in ends]
    return []


def _is_error(name: str, columns: Sequence[str]) -> bool:
    stem, _, end = name.rpartition("_")
    known = any(f"_{end}" in ends for ends in _ERRORS)
    return known and (stem in columns or f"mean_{stem}" in columns)


def keys_of(rows: pd.DataFrame, measures: Sequence[str]) -> list[str]:
    """Return the columns that tell a table's rows apart, in the table's order."""
    names = list(rows)
    others = [name for name in names if name not in measures and not _is_error(name, names)]
    # Counts of trials and undeclared estimates differ from row to row too, but name nothing.
    last = [name for name in others if name.startswith("n_trials")]
    first = min((names.index(name) for name in measures), default=len(names))
    last += [n for n in others if names.index(n) > first and rows[n].dtype.kind == "f"]
    keys, distinct = [name for name in names if name == "unit_id"], 1
    for name in sorted(others, key=last.__contains__):
        if distinct == len(rows):
            break
        if (count := len(rows[list({*keys, name})].drop_duplicates())) > distinct:
            keys, distinct = [*keys, name], count
    keys += [f"{name[:-2]}_b" for name in keys if name.endswith("_a")]
    keys += [f"{name[:-2]}_a" for name in keys if name.endswith("_b")]
    keys += [other for name in keys for other in _TOGETHER.get(name, [])]
    if "n_units" in rows and rows["n_units"].nunique() > 1:
        keys.append("n_units")
    return [name for name in names if name in keys and not (name == "bin" and "bin_start" in names)]


def as_text(table: pd.DataFrame, measures: Sequence[str] = ()) -> str:
    """Show the ends of a table. One that is too wide is wrapped until all `measures` are shown."""

    def shown(columns: Sequence[str]) -> str:
        most = _MOST_ROWS if len(table) <= _MOST_ROWS else _END_ROWS
        return table[list(columns)].to_string(
            max_rows=most, index=False, float_format="{:.4g}".format
        )

    if table.empty:
        return table.to_string(index=False)
    names = list(table)
    widths = {name: len(shown([name]).partition("\n")[0]) + 2 for name in names}
    if sum(widths.values()) <= _WIDTH:
        return shown(names)
    measures = [name for name in dict.fromkeys(measures) if name in names]
    keys = keys_of(table, measures)
    others = [n for n in names if n not in {*keys, *measures} and not _is_error(n, names)]
    others.sort(key=lambda name: (name != "p_value", name.startswith(("n_", "bin"))))
    blocks: list[list[str]] = [[]]
    for name in [*measures, *others]:
        group = [name, *errors_of(name, names)]
        fits = sum(widths[one] for one in [*keys, *blocks[-1], *group]) <= _WIDTH
        if fits or not blocks[-1]:
            blocks[-1] += group
        elif name in measures and len(blocks) < _MOST_BLOCKS:
            blocks.append(group)
    text = "\n\n".join(shown([*keys, *sorted(block, key=names.index)]) for block in blocks)
    rest = ", ".join(n for n in names if n not in keys and not any(n in own for own in blocks))
    return f"{text}\n{textwrap.fill(f'More columns: {rest}', _WIDTH)}" if rest else text


def measures_of(kind: str) -> list[str]:
    """Return the columns that hold the estimates of a kind of result, as they were declared."""
    return list(dict.fromkeys(name for one in catalogue.of_kind(kind) for name in one.measures))


def with_label(result: "Result", table: pd.DataFrame) -> pd.DataFrame:
    """Put the units' labels beside their ids, in one of a result's own tables."""
    known = result.provenance.labels
    column = next((name for name in LABEL_COLUMNS if name in labels.columns_of(known)), None)
    if not known or column is None or "unit_id" not in table or "label" in table:
        return table
    table = own_copy(table)
    values = labels.values_for(known, [column], table["unit_id"])[column]
    table.insert(list(table).index("unit_id") + 1, "label", values)
    return table


def table_of(result: "Result") -> str:
    """Show a result's main table."""
    table = result._table
    if len(table) > 2 * _SAMPLE:
        table = pd.concat([table[:_SAMPLE], table[-_SAMPLE:]])
    return as_text(with_label(result, table), measures_of(result.kind))

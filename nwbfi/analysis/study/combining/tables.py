"""Which of a result's tables holds a measure, and what its rows are."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from nwbfi.core import catalogue, labels
from nwbfi.core.columns import Array, column
from nwbfi.core.errors import InputError
from nwbfi.core.language import parse
from nwbfi.core.result import Result, label_names, own_tables

PAIR = ("unit_id_a", "unit_id_b")

# The tables of an analysis's estimates, those with the fewest rows for a unit first.
_USUAL = ("units", "whole_window", "")
# These number the repeats of an estimate, where other columns tell different estimates apart.
_REPEATS = ("unit_id", *PAIR, "site", "trial_id")
_GO_WITH = {"bin": ("bin_start", "bin_stop"), "n_bins": ("window_start", "window_stop")}


def declared_measures(kind: str) -> list[str]:
    """Return the estimates that the analyses of a kind declare."""
    return list(dict.fromkeys(name for one in catalogue.of_kind(kind) for name in one.measures))


def names_in(expression: str) -> list[str]:
    """Return the columns that an expression reads."""
    try:
        return list(parse(expression)[1].values())
    except InputError:
        return [expression]  # a name such as "cp[M]"


class Source:
    """One result, and what is known of its recording from elsewhere, as `facts`."""

    def __init__(self, result: Result, facts: dict[str, Any]) -> None:
        self.result, self.facts = result, facts
        self.tables = own_tables(result)
        self.labels = result.provenance.labels
        self.carried = labels.columns_of(self.labels)
        self._original = {shown: name for name, shown in label_names(result).items()}

    def names(self) -> list[str]:
        """Return every name that can be grouped by."""
        own = [name for label in _USUAL for name in self.tables.get(label, ())]
        return list(dict.fromkeys([*self.facts, *self.carried, *own]))

    def table_with(self, measure: str, keys: Sequence[str], anywhere: bool) -> str | None:
        """Name the first table with a measure, and with those `keys` that are not labels."""
        own_keys = [key for key in keys if key not in (*self.facts, *self._labels())]
        further = sorted(self.tables, key=lambda label: not label.startswith("whole_window"))
        for label in [*_USUAL, *(further if anywhere or own_keys else ())]:
            table = self.tables.get(label)
            if table is None or not all(self._has(table, key) for key in own_keys):
                continue
            names = [measure] if measure in table else names_in(measure)
            if any(name in table for name in names) and all(self._has(table, n) for n in names):
                return label
        return None

    def _labels(self) -> set[str]:
        return {*self.carried, *self._original}

    def _per_unit(self, table: pd.DataFrame, name: str) -> pd.DataFrame | None:
        """Find a table with a row per unit that has a column, for another table of units."""
        others = (self.tables.get(label) for label in _USUAL) if "unit_id" in table else ()
        return next(
            (
                other
                for other in others
                if other is not None and {name, "unit_id"} <= {*other} and other.unit_id.is_unique
            ),
            None,
        )

    def _has(self, table: pd.DataFrame, name: str) -> bool:
        return name in table or name in self._original or self._per_unit(table, name) is not None

    def _label(self, table: pd.DataFrame, name: str) -> Any:
        record = self.carried[name]
        if len(record["values"]) == 1:
            return labels.constants_of({"columns": [record]})[name]
        assert self.labels is not None
        if "unit_id" in table:
            return labels.values_for(self.labels, [name], table["unit_id"])[name]
        if PAIR[0] not in table:
            return None
        ends = (labels.values_for(self.labels, [name], table[key])[name] for key in PAIR)
        return _pair_labels(*(pd.Series(end).astype(str).to_numpy(object) for end in ends))

    def grouping(self, table: pd.DataFrame, name: str) -> Any:
        """Return a column to group by, or one value for all rows; None if there is none."""
        if name in self.facts:
            return self.facts[name]
        if name in self.carried:
            return self._label(table, name)
        if (found := self.column(table, name)) is not None or names_in(name) == [name]:
            return found
        operands = {one: self.grouping(table, one) for one in names_in(name)}
        if not operands or any(values is None for values in operands.values()):
            return None
        return column(pd.DataFrame(operands, table.index), name, "unit").array

    def column(self, table: pd.DataFrame, name: str) -> Any:
        """As `grouping`, but the result's own column goes before a label of the same name."""
        if name in table:
            return table[name].array
        if name in self.facts:
            return self.facts[name]
        if name in self._original:
            return self._label(table, self._original[name])
        if (other := self._per_unit(table, name)) is not None:
            return other.set_index("unit_id")[name].reindex(table["unit_id"]).array
        return None


def _pair_labels(first: Array, second: Array) -> Array:
    """Call a pair "V1" if both units are, and "V1 + V2" whichever is which."""
    swapped = first > second
    low, high = first.copy(), second.copy()
    low[swapped], high[swapped] = second[swapped], first[swapped]
    mixed = (low != high) & (low != "")
    low[mixed] = low[mixed] + " + " + high[mixed]
    return low


def axes_of(table: pd.DataFrame, measures: Sequence[str]) -> list[str]:
    """Find the columns, such as a time bin, that tell one unit's rows apart. They come first."""
    keys = [name for name in _REPEATS if name in table]

    def distinct(names: list[str]) -> int:
        if len(names) == 1:
            return int(table[names[0]].nunique(dropna=False))
        return int((~table.duplicated(names)).sum()) if names else 1

    axes: list[str] = []
    found = distinct(keys)
    for name in table:
        if found >= len(table) or name in measures:
            break
        if name not in (*keys, *axes) and (more := distinct([*keys, *axes, name])) > found:
            axes += [name, *(other for other in _GO_WITH.get(name, ()) if other in table)]
            found = more
    return axes

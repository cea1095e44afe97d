"""What a unit is called in a figure or a page: by its label, or else by its id."""

from collections.abc import Iterable
from typing import Any

import pandas as pd

from nwbfi.core import labels
from nwbfi.core.errors import InputError, unknown
from nwbfi.core.printing import LABEL_COLUMNS
from nwbfi.core.result import Result

_LONGEST = 28  # characters of a label in a title


def labels_in(units: pd.DataFrame) -> dict[Any, str]:
    """Return the label of each unit of a table that has one."""
    column = next((name for name in LABEL_COLUMNS if name in units), None)
    if column is None:
        return {}
    return {unit: str(text) for unit, text in units[column].dropna().items() if str(text)}


def short_names(ids: Iterable[Any], labelled: dict[Any, str]) -> dict[Any, str]:
    """Name units so that no two share a name, and a label cannot pass for another unit's id."""
    shared = pd.Series(list(labelled.values()), dtype=object).value_counts()
    names = {}
    for unit in ids:
        label = labelled.get(unit, str(unit))
        if shared.get(label, 1) > 1:
            label = f"{unit} ({label})"
        elif label.isdecimal() and label != str(unit):
            label = f"{label} (id {unit})"
        names[unit] = label
    return names


def _labels_of(result: Result) -> dict[Any, str]:
    known, ids = result.provenance.labels, list(result.provenance.unit_ids)
    names = [name for name in LABEL_COLUMNS if name in labels.columns_of(known)]
    if not (known and names):
        return {}
    return labels_in(pd.DataFrame(labels.values_for(known, names, ids), index=ids))


def short_name(result: Result, unit: Any) -> str:
    """Name one unit of a result, for a legend or a tick."""
    name = short_names([unit], _labels_of(result))[unit]
    return name if len(name) <= _LONGEST else f"{name[: _LONGEST - 1]}…"


def titled(name: str) -> str:
    """Make a short name stand alone."""
    return name if name.lower().startswith("unit") else f"Unit {name}"


def unit_name(result: Result, unit: Any) -> str:
    """Name one unit of a result, for a title."""
    return titled(short_name(result, unit))


def resolved(result: Result, asked: Iterable[Any]) -> list[Any]:
    """Turn ids or labels into the ids of a result's units, refusing any that it lacks."""
    ids = result.provenance.unit_ids
    asked = [asked] if isinstance(asked, str) or not isinstance(asked, Iterable) else list(asked)
    if not asked:
        raise InputError("unit_ids is empty. Name a unit, or leave it out.")
    if not ids:
        return asked
    labelled = _labels_of(result)
    by_name = {name: unit for unit, name in short_names(ids, labelled).items()}
    by_name |= {text: unit for unit, text in labelled.items() if f"{unit} ({text})" not in by_name}
    by_name |= {unit: unit for unit in ids}
    for unit in asked:
        if unit not in by_name:
            raise unknown("analysed unit", unit, ids)
    return list(dict.fromkeys(by_name[unit] for unit in asked))

"""Result: what every analysis returns, and all that storage, export and the report know of it."""

import copy
import json
import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from types import MappingProxyType
from typing import IO, Any, NamedTuple, Self

import numpy as np
import pandas as pd

from nwbfi.core import drop_log, export, labels, printing
from nwbfi.core.columns import Array
from nwbfi.core.errors import InputError, listing, plural, unknown, warn
from nwbfi.core.frames import own_copy
from nwbfi.core.responses import Responses
from nwbfi.core.storable import plain, storable_column, storable_table
from nwbfi.core.version import __version__


class Quantity(NamedTuple):
    """The unit and description of a column or an array. A pure number has an empty unit.

    Examples
    --------
    >>> import nwbfi
    >>> responses = nwbfi.Responses([[1], [3], [2]], {"side": ["a", "b", "a"]}, durations=2)
    >>> nwbfi.tuning_curves(responses, "side").quantities["mean_rate"].unit
    'spikes/s'
    """

    unit: str
    description: str


SHARED_QUANTITIES = {
    "unit_id": Quantity("", "Id of the unit in the units table"),
    "trial_id": Quantity("", "Id of the trial in the trials table"),
    "n_units": Quantity("", "Number of units"),
    "n_trials": Quantity("", "Number of trials"),
    "bin": Quantity("", "Position of the time bin, from 0"),
    "bin_start": Quantity("s", "Start of the time bin, from time zero"),
    "bin_stop": Quantity("s", "End of the time bin, from time zero"),
}


def _frozen_array(values: Any) -> Array:
    array = np.array(values)
    if array.dtype.kind not in "biuf":
        raise InputError(f"The arrays of a result hold numbers; got {array.dtype}.")
    array.flags.writeable = False
    return array


@dataclass(frozen=True, eq=False)
class Provenance:
    """How a result was made.

    Attributes
    ----------
    parameters : dict
        The analysis's options; under ``"responses"`` those that made its input; and under
        ``"edits"`` the columns that a script added or changed.
    seed : int or None
    source : dict
        The file's ``location``, ``identifier`` and more; empty for plain arrays.
    unit_ids, trial_ids : tuple
        The units and trials that were used.
    drop_log : DataFrame
        Those that were not: ``what``, ``id`` and ``reason``.
    notes : tuple of str
        Every warning given on the way.
    version : str
        The version of nwbfi.
    digest : str
        A fingerprint of the values that were analysed. Empty for results of nwbfi 0.1.0.
    call : dict or None
        The function and its arguments, with where each input came from: what `verify` repeats.
    labels : dict or None
        The columns of the units, the recording and the subject, which tables of units hand out.

    Examples
    --------
    >>> import nwbfi
    >>> responses = nwbfi.Responses([[1], [3], [2]], {"side": ["a", "b", None]})
    >>> made = nwbfi.tuning_curves(responses, "side").provenance
    >>> made.parameters["stimulus"], made.trial_ids, made.drop_log["id"].tolist()
    (['side'], (0, 1), [2])
    """

    parameters: Mapping[str, Any] = field(default_factory=dict)
    seed: int | None = None
    source: Mapping[str, Any] = field(default_factory=dict)
    unit_ids: tuple[Any, ...] = ()
    trial_ids: tuple[Any, ...] = ()
    drop_log: pd.DataFrame = field(default_factory=lambda: drop_log.as_table([]))
    notes: tuple[str, ...] = ()
    version: str = __version__
    digest: str = ""
    call: Mapping[str, Any] | None = field(default=None, repr=False)
    labels: Mapping[str, Any] | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        vars(self).update(
            parameters=plain(self.parameters),
            seed=None if self.seed is None else int(self.seed),
            source=plain(self.source),
            unit_ids=tuple(storable_column(pd.Index(self.unit_ids).values).tolist()),
            trial_ids=tuple(storable_column(pd.Index(self.trial_ids).values).tolist()),
            drop_log=storable_table(self.drop_log),
            notes=tuple(self.notes),
        )

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Provenance):
            return NotImplemented
        mine, theirs = dict(vars(self)), dict(vars(other))
        return mine.pop("drop_log").equals(theirs.pop("drop_log")) and mine == theirs


class Result:
    """The outcome of an analysis. It cannot be changed: its tables are handed out as copies.

    Parameters
    ----------
    kind : str
        The name of the function that made it, and the name it is stored under by default.
    table : DataFrame
        The main, tidy table.
    quantities : mapping of str to Quantity
        The unit and meaning of every column and array.
    tables : mapping of str to DataFrame, optional
    arrays : mapping of str to ndarray, optional
    summary : str, optional
        The finding, in a line or a few.
    method : str, optional
        What was done, as a paper's methods section would say it.
    provenance : Provenance, optional

    Each is also an attribute. Two results are equal when all of them are, with NaN equal to NaN.

    Examples
    --------
    >>> import pandas as pd, nwbfi
    >>> table = pd.DataFrame({"unit_id": [0, 1], "depth": [120, 480]})
    >>> result = nwbfi.Result("depths", table, {"depth": nwbfi.Quantity("um", "Below the pia")})
    >>> result.table["depth"].tolist()
    [120, 480]
    """

    kind: str
    summary: str
    method: str
    provenance: Provenance
    _table: pd.DataFrame
    _tables: dict[str, pd.DataFrame]
    _arrays: dict[str, Array]
    _quantities: dict[str, Quantity]

    def __init__(
        self,
        kind: str,
        table: pd.DataFrame,
        quantities: Mapping[str, Quantity],
        *,
        tables: Mapping[str, pd.DataFrame] | None = None,
        arrays: Mapping[str, Any] | None = None,
        summary: str = "",
        method: str = "",
        provenance: Provenance | None = None,
    ) -> None:
        main = storable_table(table)
        further = {name: storable_table(part) for name, part in (tables or {}).items()}
        frozen = {name: _frozen_array(values) for name, values in (arrays or {}).items()}
        known = {**SHARED_QUANTITIES, **quantities}
        names = [*(name for part in [main, *further.values()] for name in part), *frozen]
        if undescribed := [name for name in names if name not in known]:
            raise InputError(f"quantities must describe {listing(undescribed)}.")
        vars(self).update(
            kind=kind,
            summary=summary,
            method=method,
            provenance=provenance or Provenance(),
            _table=main,
            _tables=further,
            _arrays=frozen,
            _quantities={name: Quantity(*known[name]) for name in names},
        )

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError("A Result cannot be changed. Work on a copy of its table.")

    def _labelled(self, name: str | None, table: pd.DataFrame) -> pd.DataFrame:
        """Hand out a table. The main one, and any with a row per unit, get the units' columns."""
        known = self.provenance.labels
        if known and "unit_id" in table and (name is None or table["unit_id"].is_unique):
            kept = vars(self).setdefault("_joined", {})
            if name not in kept:
                kept[name] = labels.joined(table, known, label_names(self))
            table = kept[name]
        return own_copy(table)

    @property
    def table(self) -> pd.DataFrame:
        """The main table. A unit's rows end with its own, its recording's and subject's columns."""
        return self._labelled(None, self._table)

    @property
    def tables(self) -> Mapping[str, pd.DataFrame]:
        """Further tables, by name."""
        return MappingProxyType({name: self._labelled(name, t) for name, t in self._tables.items()})

    @property
    def arrays(self) -> Mapping[str, Array]:
        """Read-only arrays, by name."""
        return MappingProxyType(self._arrays)

    @property
    def quantities(self) -> Mapping[str, Quantity]:
        """The unit and meaning of every column and array."""
        carried = {}
        if any("unit_id" in table for table in own_tables(self).values()):
            columns = labels.columns_of(self.provenance.labels)
            carried = {
                shown: Quantity("", labels.MEANINGS[columns[name]["of"]])
                for name, shown in label_names(self).items()
                if shown not in self._quantities
            }
        return MappingProxyType(self._quantities | carried)

    def to_csv(self, target: str | os.PathLike[str] | IO[str], table: str | None = None) -> None:
        """Write the main table, or the named `table`, to the path or stream `target`.

        Numbers keep their full precision. Text that a spreadsheet would take for a formula gets a
        leading apostrophe.

        Examples
        --------
        >>> import sys
        >>> import pandas as pd, nwbfi
        >>> nwbfi.Result("counts", pd.DataFrame({"n_units": [3]}), {}).to_csv(sys.stdout)
        n_units
        3
        """
        if table is not None and table not in self._tables:
            raise unknown("table", table, self._tables)
        export.write_csv(self.table if table is None else self.tables[table], target)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Result):
            return NotImplemented
        simple = ("kind", "summary", "method", "provenance", "_quantities")
        return (
            all(getattr(self, name) == getattr(other, name) for name in simple)
            and self._table.equals(other._table)
            and self._tables.keys() == other._tables.keys()
            and all(part.equals(other._tables[name]) for name, part in self._tables.items())
            and self._arrays.keys() == other._arrays.keys()
            and all(
                np.array_equal(values, other._arrays[name], equal_nan=True)
                for name, values in self._arrays.items()
            )
        )

    def __deepcopy__(self, memo: object) -> Self:
        return self

    def __repr__(self) -> str:
        return "\n".join([*describe(self), printing.table_of(self)])

    def _repr_html_(self) -> str:
        return export.as_html(describe(self), self._table)


def own_tables(result: Result, main: Any = "") -> dict[str, pd.DataFrame]:
    """Return the tables as the analysis made them, without labels. `main` names the main one."""
    every = {main: result._table, **result._tables}
    return {name: own_copy(table) for name, table in every.items()}


def label_names(result: Result) -> dict[str, str]:
    """Return what each column of the units, recording and subject is called in a result."""
    own = {n for n, q in result._quantities.items() if q.description != labels.OWN_UNIT_COLUMN}
    return labels.shown_names(result.provenance.labels, own)


def counts_used(result: Result) -> list[str]:
    """Say how many units and trials a result used."""
    made = result.provenance
    nouns = ("voxel", "pattern") if "affine" in made.source else ("unit", "trial")
    counted = zip((made.unit_ids, made.trial_ids), nouns, strict=True)
    return [plural(len(ids), noun) for ids, noun in counted if ids]


def describe(result: Result) -> list[str]:
    """Say in a few lines what a result holds, what it found and what it left out."""
    made, used = result.provenance, counts_used(result)
    lines = [": ".join(filter(None, [result.kind, ", ".join(used)])), *result.summary.splitlines()]
    for what, count, reason in drop_log.counts_by_reason(made.drop_log):
        lines.append(f"Dropped {plural(count, what)}: {reason}")
    for label, parts in [("Further tables", result.tables), ("Arrays", result.arrays)]:
        if parts:
            lines.append(f"{label}: {', '.join(parts)}")
    return lines


def provenance_of(
    used: Responses | None, notes: Iterable[str] = (), /, **resolved: Any
) -> Provenance:
    """Say which responses an analysis used in the end, and give its `notes` as warnings.

    `resolved` holds the options whose value the analysis settled, such as a default that depends on
    the data. The declaration records all the others.
    """
    given = tuple(warn(note) for note in dict.fromkeys(notes))
    if used is None:
        return Provenance(resolved, notes=given)
    return Provenance(
        parameters={**resolved, "responses": used.parameters},
        source=used.source,
        unit_ids=tuple(used.units.index.tolist()),
        trial_ids=tuple(used.trials.index.tolist()),
        drop_log=used.drop_log,
        notes=(*used.notes, *given),
    )


def derived_provenance(source: Result, notes: Iterable[str] = (), /, **resolved: Any) -> Provenance:
    """As `provenance_of`, for an analysis of a result, whose units, trials and source it takes."""
    made = source.provenance
    return Provenance(
        parameters={**resolved, source.kind: made.parameters},
        source=made.source,
        unit_ids=made.unit_ids,
        trial_ids=made.trial_ids,
        drop_log=made.drop_log,
        notes=(*made.notes, *map(warn, notes)),
    )


def with_provenance(result: Result, made: Provenance | None = None, /, **changes: Any) -> Result:
    """Copy a result with changes to its provenance, or to `made`. They must be plain values."""
    provenance, other = copy.copy(made or result.provenance), copy.copy(result)
    vars(provenance).update(changes)
    vars(other).update(provenance=provenance, _joined={})
    return other


def with_more_notes(result: Result, notes: Iterable[str]) -> Result:
    """Add the warnings that were given around an analysis, each once."""
    return with_provenance(result, notes=tuple(dict.fromkeys([*notes, *result.provenance.notes])))


def trial_quantities(names: Iterable[str]) -> dict[str, Quantity]:
    """Describe the user's own trial columns where they appear in a result."""
    return {name: Quantity("", "Value of this trial column") for name in names}


def unit_quantities(units: pd.DataFrame) -> dict[str, Quantity]:
    """Describe the user's own unit columns where they appear in a result."""
    return {str(name): Quantity("", labels.OWN_UNIT_COLUMN) for name in units.columns}


def interval_quantities(
    estimates: Mapping[str, Quantity], span: str = "bootstrap interval"
) -> dict[str, Quantity]:
    """Describe some estimates, and their ``_low`` and ``_high`` columns."""
    return dict(estimates) | {
        f"{name}_{end}": Quantity(known.unit, f"{word} end of the {span} of {name}")
        for name, known in estimates.items()
        for end, word in [("low", "Lower"), ("high", "Upper")]
    }


def to_json(value: Any) -> str:
    """Write parameters or a source as strict JSON."""
    return json.dumps(plain(value), allow_nan=False)

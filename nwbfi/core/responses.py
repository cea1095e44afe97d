"""Responses: trials x units x time bins, with the trial and unit tables beside them."""

import copy
from collections.abc import Mapping, Sequence
from typing import Any, Literal, Self, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from nwbfi.core import drop_log, selection
from nwbfi.core.arguments import checked
from nwbfi.core.columns import Array, levels
from nwbfi.core.digests import ByUnit, digest
from nwbfi.core.errors import InputError, collecting, listing, plural, warn
from nwbfi.core.expressions import matching, unmet
from nwbfi.core.frames import own_copy
from nwbfi.core.origin import Origin
from nwbfi.core.packed import Packed, Values, part_of
from nwbfi.core.response_arrays import (
    bin_lengths,
    check_same_order,
    checked_edges,
    checked_values,
    indexed,
)

R = TypeVar("R", bound="Responses")


class Responses:
    """The response of every unit on every trial, in one or more time bins.

    ``Session.responses`` makes one from a file. Build one directly from counts, dF/F or voxel
    weights.

    Parameters
    ----------
    values : array_like or DataFrame, shape (trials, units) or (trials, units, bins)
        NaN where a unit was not observed. A DataFrame's column names become the unit ids.
    trials : DataFrame or dict of columns, optional
        A row per trial, in the order of `values`. Its ``trial_id`` column, or else its index,
        gives the trial ids.
    units : DataFrame or sequence of ids, optional
        A row per unit; likewise with ``unit_id``. The columns ``array_x`` and ``array_y`` (um)
        and ``array`` place units on their arrays.
    durations : float or array_like, shape (trials,) or (trials, bins), optional
        Length of each bin in seconds. Without it or `bin_edges`, rates are per bin.
    bin_edges : array_like, shape (bins + 1,), optional
        Seconds from time zero.
    value_unit : str, optional
        ``"spikes"`` for counts, which are summed over bins and divided by time. Values in any
        other unit, such as ``"dF/F"``, are averaged over bins and never divided. Default:
        ``"spikes"`` if the values are whole and not negative or `durations` is given, else
        ``"a.u."``.

    Attributes
    ----------
    values : ndarray, shape (trials, units, bins)
        Read-only float64.
    trials, units : DataFrame
        Indexed by ``trial_id`` and ``unit_id``. Columns may be added.
    durations : ndarray, shape (trials, bins), or None
    bin_edges : ndarray, shape (bins + 1,), or None
    value_unit : str
    source, parameters : dict
        Where the responses came from, and the options that made them.
    notes : tuple of str
        The warnings given on the way.

    Examples
    --------
    >>> import nwbfi
    >>> responses = nwbfi.Responses([[1, 9], [3, 7]], {"side": ["a", "b"]}, durations=0.5)
    >>> responses.rates[0, :, 0], responses.rate_unit
    (array([ 2., 18.]), 'spikes/s')
    """

    def __init__(
        self,
        values: ArrayLike | pd.DataFrame,
        trials: pd.DataFrame | Mapping[str, ArrayLike] | None = None,
        units: pd.DataFrame | Sequence[object] | None = None,
        *,
        durations: ArrayLike | None = None,
        bin_edges: ArrayLike | None = None,
        value_unit: str | None = None,
    ) -> None:
        if isinstance(values, pd.DataFrame):
            units = list(values.columns) if units is None else units
            check_same_order(values, trials)
        self._values: Values = checked_values(values)
        n_trials, n_units, n_bins = self._values.shape
        self.trials = indexed(trials, "trial", n_trials)
        self.units = indexed(units, "unit", n_units)
        self.bin_edges = None if bin_edges is None else checked_edges(bin_edges, n_bins)
        if value_unit is None:
            seen = self.values[~np.isnan(self.values)]
            counts = durations is not None or np.all((seen >= 0) & (seen == np.rint(seen)))
            value_unit = "spikes" if counts else "a.u."
        self.value_unit = value_unit
        if durations is None and self.bin_edges is not None:
            durations = np.diff(self.bin_edges)[None, :]
        self.durations = None if durations is None else bin_lengths(durations, n_trials, n_bins)
        self.source: dict[str, Any] = {}
        self.parameters: dict[str, Any] = {}
        self.notes: tuple[str, ...] = ()
        self._dropped: tuple[drop_log.Dropped, ...] = ()
        self._origin: Origin | None = None
        self._derived = self._values  # from the origin, by this class's own methods

    def _replace(self, **changes: Any) -> Self:
        other = copy.copy(self)
        other.trials, other.units = own_copy(self.trials), own_copy(self.units)
        other._values = changes.pop("values", self._values)
        vars(other).update(changes)
        if not isinstance(other._values, Packed):
            other._values.flags.writeable = False
        if self._derived is self._values:
            other._derived = other._values
        return other

    @property
    def values(self) -> Array:
        """The responses, shape (trials, units, bins). Binned counts are unpacked on first use."""
        return self._values.whole() if isinstance(self._values, Packed) else self._values

    @values.setter
    def values(self, values: Array) -> None:
        self._values = values

    @property
    def drop_log(self) -> pd.DataFrame:
        """Every trial and unit left out so far: ``what``, ``id`` and ``reason``."""
        return drop_log.as_table(self._dropped)

    @property
    def rates(self) -> Array:
        """Counts divided by bin length, shape (trials, units, bins), in `rate_unit`."""
        if self.value_unit != "spikes" or self.durations is None:
            return self.values
        return self.values / self.durations[:, None, :]

    @property
    def rate_unit(self) -> str:
        """The unit of `rates`: spikes/s for counts in bins of known length."""
        timed = self.value_unit == "spikes" and self.durations is not None
        return "spikes/s" if timed else self.value_unit

    def whole_window(self) -> Self:
        """Merge the time bins into one. A unit missing from any bin of a trial is missing.

        Examples
        --------
        >>> import nwbfi
        >>> nwbfi.Responses([[[1, 2, 3]]]).whole_window().values
        array([[[6.]]])
        """
        if self._values.shape[2] == 1:
            return self
        lengths = self.durations
        if self.value_unit == "spikes" and isinstance(self._values, Packed):
            values = self._values.totals
        elif self.value_unit == "spikes":
            values = self.values.sum(axis=2)
        elif lengths is None:
            values = self.values.mean(axis=2)
        else:
            values = np.einsum("tub,tb->tu", self.values, lengths / lengths.sum(1, keepdims=True))
        return self._replace(
            values=values[:, :, None],
            durations=None if lengths is None else lengths.sum(axis=1, keepdims=True),
            bin_edges=None if self.bin_edges is None else self.bin_edges[[0, -1]],
        )

    def drop_trials(self, mask: ArrayLike, reason: str) -> Self:
        """Leave out the trials where `mask`, shape (trials,), is true, and log `reason`.

        Examples
        --------
        >>> import nwbfi
        >>> nwbfi.Responses([[1], [3]]).drop_trials([False, True], "a blink").drop_log
            what  id   reason
        0  trial   1  a blink
        """
        keep, log = self._split(self.trials, "trial", mask, reason)
        if keep.all():
            return self
        lengths = None if self.durations is None else self.durations[keep]
        held = self._values
        values = held.of_trials(keep) if isinstance(held, Packed) else held[keep]
        return self._replace(
            values=values, trials=self.trials[keep], durations=lengths, _dropped=log
        )

    def drop_units(self, mask: ArrayLike, reason: str) -> Self:
        """Leave out the units where `mask`, shape (units,), is true, and log `reason`.

        Examples
        --------
        >>> import nwbfi
        >>> nwbfi.Responses([[1, 9]]).drop_units([True, False], "noise").drop_log
           what  id reason
        0  unit   0  noise
        """
        keep, log = self._split(self.units, "unit", mask, reason)
        if keep.all():
            return self
        held = self._values
        values = held.of_units(keep) if isinstance(held, Packed) else held[:, keep]
        return self._replace(values=values, units=self.units[keep], _dropped=log)

    def _split(
        self, table: pd.DataFrame, what: str, mask: ArrayLike, reason: str
    ) -> tuple[Array, tuple[Any, ...]]:
        drop = np.asarray(mask)
        if drop.dtype != bool or drop.shape != (len(table),):
            raise InputError(f"mask must be true or false for each of {plural(len(table), what)}.")
        if drop.all():
            raise InputError(f"No {what} is left: all {len(table)} were dropped ({reason}).")
        return ~drop, (*self._dropped, drop_log.Dropped(what, tuple(table.index[drop]), reason))

    @checked
    def select(
        self,
        *,
        where: str | None = None,
        units: str | None = None,
        min_rate: float | None = None,
        max_drift: float | None = None,
        baseline: "Responses | None" = None,
        min_responsive: float | None = None,
        isolation: Literal["single", "multi"] | None = None,
        snr_threshold: float = 2.5,
    ) -> Self:
        """Keep the trials and units that meet the given criteria, and log the others.

        The options are those of `Session.responses`, except that `baseline` is the same trials'
        and units' `Responses` before the stimulus, which each bin here is tested against.

        Returns
        -------
        Responses

        Examples
        --------
        >>> import nwbfi
        >>> responses = nwbfi.Responses([[1, 9], [3, 7], [2, 8]], {"side": ["a", "b", "a"]})
        >>> responses.select(where="side == 'a'").values.shape
        (2, 2, 1)
        """
        kept = self
        criteria = selection.Criteria(min_rate, max_drift, min_responsive, isolation, snr_threshold)
        with collecting() as notes:
            if where is not None:
                kept = kept.drop_trials(~matching(kept.trials, where, "trial"), unmet(where))
            if units is not None:
                kept = kept.drop_units(~matching(kept.units, units, "unit"), unmet(units))
            kept = selection.apply(kept, criteria, evoked=kept, baseline=baseline)
        given = {"where": where, "units": units, **criteria.parameters()}
        step = {name: value for name, value in given.items() if value is not None}
        steps = [*self.parameters.get("select", []), step]
        return with_notes(kept, notes)._replace(parameters={**self.parameters, "select": steps})

    def __repr__(self) -> str:
        n_trials, n_units, n_bins = self._values.shape
        size = f"{plural(n_trials, 'trial')} x {plural(n_units, 'unit')} x {plural(n_bins, 'bin')}"
        lines = [f"Responses: {size}, in {self.value_unit}"]
        lines.append(f"  trial columns: {listing(self.trials.columns)}")
        for what, count, reason in drop_log.counts_by_reason(self.drop_log):
            lines.append(f"  dropped {plural(count, what)}: {reason}")
        return "\n".join(lines)


def are_counts(responses: Responses) -> bool:
    """Return whether the values are spike counts, and not fluorescence, voltage or a difference."""
    return responses.value_unit == "spikes"


def require_counts(responses: Responses, method: str) -> None:
    """Refuse other values than counts for a `method`, such as "Rate matching", that needs them."""
    if not are_counts(responses):
        raise InputError(
            f"{method} assumes spike counts, and these responses are in {responses.value_unit}. "
            "Use spikes or binned counts, with no baseline subtracted. If these are counts, give "
            "--value-unit spikes (value_unit='spikes')."
        )


def shape_of(responses: Responses) -> tuple[int, ...]:
    """Return the numbers of trials, units and bins, without unpacking the values."""
    return responses._values.shape


def noted(responses: Responses, message: str) -> Responses:
    """Give a warning, and keep it with the responses so that their results record it."""
    if message in responses.notes:
        return responses
    return with_notes(responses, [warn(message)])


def with_notes(responses: R, notes: Sequence[str]) -> R:
    """Keep warnings that have been given with the responses, each once."""
    return responses._replace(notes=tuple(dict.fromkeys([*responses.notes, *notes])))


def with_log_of(responses: Responses, other: Responses) -> Responses:
    """Take the drop log and the notes of other responses on the same trials."""
    return responses._replace(_dropped=other._dropped, notes=other.notes)


def without_units(responses: Responses) -> Responses:
    """Keep the trials alone, as an analysis of behaviour needs."""
    log = tuple(entry for entry in responses._dropped if entry.what == "trial")
    return responses._replace(
        values=part_of(responses._values, slice(0)), units=responses.units.iloc[:0], _dropped=log
    )


def digest_of(responses: Responses) -> str:
    """Fingerprint the values, with their durations and the ids of their trials and units."""
    ids = responses.trials.index, responses.units.index
    lengths = None if responses.durations is None else responses.durations[:, 0]
    return digest(ByUnit(responses._values), lengths, *ids)


def with_origin(
    responses: Responses, maker: str, options: Mapping[str, Any], **tables: Any
) -> Responses:
    """Mark responses as freshly made. `tables` are ``stored``, ``in_session`` and ``link``."""
    origin = Origin(
        maker,
        options,
        digest_of(responses),
        n_bins=shape_of(responses)[2],
        n_dropped=len(responses._dropped),
        made={
            "trials": own_copy(responses.trials),
            "units": own_copy(responses.units),
        },
        **tables,
    )
    return responses._replace(_origin=origin)


def history_of(responses: Responses) -> tuple[Origin | None, Sequence[drop_log.Dropped], bool]:
    """Return their origin, what was dropped since, and whether the values still follow from it."""
    origin = responses._origin
    if origin is None:
        return None, (), False
    dropped = responses._dropped[origin.n_dropped :]
    intact = responses._derived is responses._values
    for what, now in [("trial", responses.trials.index), ("unit", responses.units.index)]:
        first = origin.made[f"{what}s"].index
        gone = [one for entry in dropped if entry.what == what for one in entry.ids]
        intact = intact and now.equals(first[~first.isin(gone)] if gone else first)
    return origin, dropped, intact


def labelled(responses: Responses, *names: str) -> Responses:
    """Keep the trials that have a value in each of the named columns."""
    for name in names:
        missing = levels(responses.trials, name).codes < 0
        responses = responses.drop_trials(missing, f"no value in {name!r}")
    return responses


def bin_columns(responses: Responses) -> pd.DataFrame:
    """Return the columns that name each time bin in a result; none if there is one bin."""
    n_bins, edges = shape_of(responses)[2], responses.bin_edges
    if n_bins == 1:
        return pd.DataFrame(index=range(1))
    if edges is None:
        return pd.DataFrame({"bin": np.arange(n_bins)})
    return pd.DataFrame({"bin": np.arange(n_bins), "bin_start": edges[:-1], "bin_stop": edges[1:]})

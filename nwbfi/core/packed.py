"""Spike counts in time bins, held in a fraction of the memory of trials x units x bins floats.

A unit keeps a small integer for each bin, or else the bin of each spike, whichever is less.
Whatever works through a few units or bins at a time never makes the whole array.
"""

import copy
from collections.abc import Iterable, Iterator
from typing import NamedTuple, Self

import numpy as np

from nwbfi.core.columns import Array
from nwbfi.core.threads import in_parallel


class _Gaps(NamedTuple):
    """The trials of which a unit missed some bins but not all."""

    trials: Array
    bins: Array  # those trials x bins, true where not observed


class Packed:
    """Counts of shape (trials, units, bins), which are NaN where a unit was not observed.

    `binned` has, for each unit, its counts of shape (trials, bins), or for each of its spikes the
    position in such an array when flat.

    Attributes
    ----------
    totals : ndarray, shape (trials, units)
        The counts in whole windows; NaN if any bin is.
    unseen : ndarray of bool, shape (trials, units)
        Where every bin is NaN.
    """

    def __init__(self, totals: Array, binned: list[Array], n_bins: int) -> None:
        self.totals, self.unseen = totals, np.zeros_like(totals, bool)
        self._binned, self._counted = binned, (len(totals), n_bins)
        self._gaps: list[_Gaps | None] = [None] * totals.shape[1]
        self._trials: Array | slice = slice(None)  # which of those counted are still in
        self._whole: Array | None = None

    @property
    def shape(self) -> tuple[int, int, int]:
        """Trials, units and bins."""
        n_trials, n_units = self.totals.shape
        return n_trials, n_units, self._counted[1]

    def _gap_mask(self, gaps: _Gaps | None) -> Array:
        mask = np.zeros(self._counted, bool)
        if gaps is not None:
            mask[gaps.trials] = gaps.bins
        return mask

    def hide_windows(self, where: Array) -> None:
        """Mark whole windows, shape (trials, units), as not observed."""
        if where.any():
            self.totals[where], self.unseen[where] = np.nan, True

    def hide_bins(self, where: Array, units: Iterable[int]) -> None:
        """Mark bins, shape (trials, bins), as not observed for some units."""
        alike: dict[int, list[int]] = {}
        for unit in units if where.any() else ():
            alike.setdefault(id(self._gaps[unit]), []).append(unit)
        for members in alike.values():
            mask = where | self._gap_mask(self._gaps[members[0]])
            units = np.array(members)
            some, every = mask.any(axis=1), mask.all(axis=1)
            self.totals[np.ix_(some, units)] = np.nan
            self.unseen[np.ix_(every, units)] = True
            gaps = _Gaps(np.flatnonzero(some & ~every), mask[some & ~every])
            for unit in members:
                self._gaps[unit] = gaps

    def observed_bins(self) -> Array:
        """Return the bins, shape (trials, bins), in which any unit was observed."""
        observed = np.zeros((self.shape[0], self.shape[2]), bool)
        observed[~np.isnan(self.totals).all(axis=1)] = True
        for unit in np.flatnonzero((~self.unseen[~observed[:, 0]]).any(axis=0)):
            seen = ~self._gap_mask(self._gaps[unit])[self._trials]
            observed |= seen & ~self.unseen[:, unit, None]
        return observed

    def has_spikes(self) -> bool:
        """Return whether any observed bin has a spike."""
        if (self.totals[:, :8] > 0).any():  # nearly always
            return True
        return any((block > 0).any() for block in self.blocks())

    def of_trials(self, keep: Array) -> Self:
        """Keep the trials where a mask is true."""
        other = copy.copy(self)
        other.totals, other.unseen, other._whole = self.totals[keep], self.unseen[keep], None
        other._trials = np.arange(self._counted[0])[self._trials][keep]
        return other

    def of_units(self, keep: Array) -> Self:
        """Keep the units where a mask is true."""
        other, units = copy.copy(self), np.flatnonzero(keep)
        other.totals, other.unseen, other._whole = self.totals[:, keep], self.unseen[:, keep], None
        other._binned = [self._binned[unit] for unit in units]
        other._gaps = [self._gaps[unit] for unit in units]
        return other

    def _counts(self, unit: int, bins: range) -> Array:
        """Return one unit's counts on every trial that was counted."""
        held, (n_trials, n_bins) = self._binned[unit], self._counted
        if held.ndim == 2:
            return held[:, bins.start : bins.stop]
        if len(bins) < n_bins:
            trial, position = np.divmod(held.astype(np.intp), n_bins)
            inside = (position >= bins.start) & (position < bins.stop)
            held = (trial * len(bins) + position - bins.start)[inside]
        return np.bincount(held, minlength=n_trials * len(bins)).reshape(n_trials, -1)

    def part(self, units: slice = slice(None), bins: slice = slice(None)) -> Array:
        """Return ``values[:, units, bins]`` as floats. The slices have no step."""
        if self.shape[2] == 1:
            return self.totals[:, units, None]
        if self._whole is not None:
            return self._whole[:, units, bins]
        chosen, wanted = range(self.shape[1])[units], range(self.shape[2])[bins]
        values = np.empty((len(chosen), self.shape[0], len(wanted)))

        def unpack(block: slice) -> None:
            for unit, own in zip(chosen[block], values[block], strict=True):
                own[:] = self._counts(unit, wanted)[self._trials]
                if (unseen := self.unseen[:, unit]).any():
                    own[unseen] = np.nan
                if (gaps := self._gaps[unit]) is not None and len(gaps.trials):
                    own[self._gap_mask(gaps)[self._trials, bins]] = np.nan

        shape = (self.shape[0], len(chosen), len(wanted))
        list(in_parallel(unpack, unit_slices(shape, at_least=4 * _AT_ONCE)))
        return values.transpose(1, 0, 2)

    def blocks(self) -> Iterator[Array]:
        """Yield the values of a few units at a time."""
        return (self.part(units) for units in unit_slices(self.shape))

    def whole(self) -> Array:
        """Return all the values, read-only. They are kept from then on."""
        if self._whole is None:
            self._whole = self.part()
            self._whole.flags.writeable = False
        return self._whole


Values = Array | Packed
"""What responses hold."""

_AT_ONCE = 250_000  # values in a block of units, which then fits a core's cache


def unit_slices(shape: tuple[int, ...], at_least: int = 0) -> list[slice]:
    """Divide the units of trials x units x bins into small blocks, of about `at_least` values."""
    step = max(1, max(at_least, _AT_ONCE) // max(1, shape[0] * shape[2]))
    return [slice(first, first + step) for first in range(0, shape[1], step)]


def part_of(values: Values, units: slice = slice(None), bins: slice = slice(None)) -> Array:
    """Return ``values[:, units, bins]``, however they are held."""
    return values.part(units, bins) if isinstance(values, Packed) else values[:, units, bins]

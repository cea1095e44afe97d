"""A sample of the spikes, kept while they are counted, so that the checks need no second read.

Its size does not grow with the number of units. Only a suspicion makes a check read units again.
"""

from functools import cached_property

import numpy as np
import pandas as pd

from nwbfi.core.columns import Array
from nwbfi.core.threads import in_parallel

_PANEL = 12  # units that are kept whole, however many spikes they have
_PANEL_SPIKES = 300_000  # smaller recordings are kept whole altogether
_MOST_ARRAYS = 8
_EXCERPT_SPIKES = 48_000  # of all units together
_EXCERPT_SIZES = (32, 256)  # least and most spikes in one excerpt of one unit
_EXCERPTS = 4
_STRETCH = 100_000  # spikes that are sorted together
_WORTH_THREADS = 1_000_000  # spikes


class SpikeWatch:
    """Keeps the whole trains of a panel of units, and excerpts of every unit at the same times.

    Attributes
    ----------
    groups : dict of name to ndarray
        The positions of the units on each array, if there are several.
    excerpts : ndarray, shape (units, excerpts, spikes)
        The next few spikes after each of some times; infinite after a unit's last spike.
    """

    def __init__(self, edges: Array, units: pd.DataFrame) -> None:
        n_units = len(units)
        self.groups = _arrays(units)
        self._chosen = np.zeros(n_units, bool)
        for members in list(self.groups.values()) or [np.arange(n_units)]:
            size = max(8, _PANEL // max(1, len(self.groups)))
            self._chosen[members[np.linspace(0, len(members) - 1, size).astype(int)]] = True
        self._small = _PANEL_SPIKES / n_units
        self._trains: dict[int, Array] = {}
        starts = np.sort(edges[:, 0])
        self._starts = np.unique(starts[np.arange(_EXCERPTS) * len(starts) // _EXCERPTS])
        length = int(np.clip(_EXCERPT_SPIKES / (n_units * _EXCERPTS), *_EXCERPT_SIZES))
        self.excerpts = np.full((n_units, len(self._starts), length), np.inf)

    def see(self, index: int, train: Array) -> None:
        """Take the sample of one unit's sorted train. Units may come in any order or thread."""
        if self._chosen[index] or len(train) <= self._small:
            self._trains[index] = train.copy()
        firsts, length = train.searchsorted(self._starts).tolist(), self.excerpts.shape[2]
        for part, first, end in zip(
            self.excerpts[index], firsts, [*firsts[1:], len(train)], strict=True
        ):
            taken = train[first : min(end, first + length)]
            part[: len(taken)] = taken

    @cached_property
    def panel(self) -> dict[int, Array]:
        """The trains that were kept whole and have spikes, by the unit's position."""
        return {index: train for index, train in sorted(self._trains.items()) if len(train)}

    @property
    def small(self) -> list[int]:
        """The units of the panel that have so few spikes that any check may look at them all."""
        return [index for index, train in self.panel.items() if len(train) <= self._small]

    @cached_property
    def pooled(self) -> Array:
        """The panel's spikes together, in order."""
        return pool(list(self.panel.values()))

    @cached_property
    def gaps(self) -> Array:
        """The time from each pooled spike to the next."""
        return np.diff(self.pooled)

    @cached_property
    def tick(self) -> float:
        """The resolution of the spike times: the least gap that is not rounding error."""
        gaps = self.gaps[:: max(1, len(self.gaps) // 20_000)]
        return float(gaps[gaps > 1e-7].min(initial=1.0))


def pool(trains: list[Array]) -> Array:
    """Join trains into one, in order."""
    # Stretches of time are sorted apart: each then fits a core's cache, and all cores take part.
    longest, n_spikes = max(trains, key=len, default=np.empty(0)), sum(map(len, trains))
    cuts = longest[:: 1 + len(longest) // (1 + n_spikes // _STRETCH)][1:]
    bounds = np.array([[0, *train.searchsorted(cuts), len(train)] for train in trains], int)
    pooled = np.empty(n_spikes)

    def sort(k: int) -> None:
        parts = [train[a:b] for train, (a, b) in zip(trains, bounds[:, k : k + 2], strict=True)]
        np.concatenate(parts, out=pooled[slice(*bounds[:, k : k + 2].sum(axis=0))]).sort()

    width = None if n_spikes > _WORTH_THREADS else 1
    list(in_parallel(sort, range(len(cuts) + 1) if n_spikes else (), width))
    return pooled


def _arrays(units: pd.DataFrame) -> dict[str, Array]:
    name = next((name for name in ("array", "probe") if name in units), None)
    if name is None:
        return {}
    codes, labels = pd.factorize(units[name], use_na_sentinel=False)
    if not 2 <= len(labels) <= _MOST_ARRAYS:
        return {}
    return {str(label): np.flatnonzero(codes == code) for code, label in enumerate(labels)}

"""What every kind of response offers, and which kind a store holds."""

from collections.abc import Sequence
from typing import Protocol

from nwbfi.core.counting import Rows, Window
from nwbfi.core.kinds.sampled import Sampled
from nwbfi.core.kinds.spikes import Spikes
from nwbfi.core.kinds.stored_counts import StoredCounts
from nwbfi.core.responses import Responses
from nwbfi.core.store import Store


class Kind(Protocol):
    """A way of turning what was recorded into responses. The store must be open."""

    @property
    def table(self) -> str | None:
        """The only interval table that it has responses for; None if any window will do."""

    @property
    def finest_bin(self) -> float | None:
        """The shortest bin, in seconds, that it resolves; None if its bins are fixed."""

    def take(self, trials: Rows, units: Rows, window: Window, diagnose: bool = True) -> Responses:
        """Return the responses in each trial's window. `diagnose` also looks for trouble."""

    def digest(self, rows: Sequence[int]) -> str:
        """Fingerprint all that was recorded of some units."""


def kind_of(store: Store) -> Kind:
    """Return the kind of response that a store's units have."""
    if (samples := store.samples()) is not None:
        return Sampled(samples)
    if (counts := store.counts()) is not None:
        return StoredCounts(counts)
    return Spikes(store)

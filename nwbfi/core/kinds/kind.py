"""What every kind of response offers, and which kind a store holds."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Protocol

from nwbfi.core.counting import Rows, Window
from nwbfi.core.errors import InputError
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


def kind_of(store: Store, value_unit: str | None = None) -> Kind:
    """Return the kind of response that a store's units have. `value_unit` overrides a series'."""
    if (samples := store.samples()) is not None:
        if value_unit is not None:
            samples = replace(samples, unit=value_unit, counts=value_unit == "spikes")
        return Sampled(samples)
    if value_unit is not None:
        raise InputError("--value-unit (value_unit) says what a series holds. Give --series too.")
    if (counts := store.counts()) is not None:
        return StoredCounts(counts)
    return Spikes(store)

"""Responses that were stored per trial, with no spike times behind them."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from nwbfi.core import windows
from nwbfi.core.counting import Rows, Window, assemble
from nwbfi.core.digests import digest
from nwbfi.core.errors import InputError
from nwbfi.core.limits import check_size
from nwbfi.core.response_arrays import bin_lengths
from nwbfi.core.responses import Responses
from nwbfi.core.store import Counts


class StoredCounts:
    """Counts for each row of one table. A window or bin must fall on the stored bins' edges."""

    finest_bin = None

    def __init__(self, counts: Counts) -> None:
        self._counts, self.table = counts, counts.table

    def digest(self, rows: Sequence[int]) -> str:
        """Fingerprint the counts of some units."""
        return digest(self._counts.values[:, rows])

    def take(self, trials: Rows, units: Rows, window: Window, diagnose: bool = True) -> Responses:
        """Select the stored bins, and merge them as the window asks."""
        counts, span, bin_size = self._counts, window.span, window.bin_size
        values = counts.values[np.ix_(trials.positions, units.positions)]
        durations = None if counts.durations is None else counts.durations[trials.positions]
        stored = assemble(trials, units, values, durations, counts.bin_edges)
        stored.value_unit = counts.value_unit
        if span is None and bin_size is None:
            return stored.whole_window()
        if counts.bin_edges is None:
            raise InputError(
                "This file holds counts per trial, not spike times, so they cannot be counted "
                "again. Leave out --window and --bin."
            )
        start, stop, n_bins = windows.bin_offsets(
            counts.bin_edges[[0, -1]].tolist() if span is None else span, bin_size
        )
        check_size("Use wider bins.", trials=len(values), units=values.shape[1], bins=n_bins)
        wanted = np.linspace(start, stop, n_bins + 1)
        cuts = np.searchsorted(counts.bin_edges, wanted - windows.INTERVAL_TOLERANCE)
        found = counts.bin_edges[np.minimum(cuts, len(counts.bin_edges) - 1)]
        if not np.allclose(found, wanted, rtol=0, atol=windows.INTERVAL_TOLERANCE):
            edges = ", ".join(f"{edge:g}" for edge in counts.bin_edges[:20])
            raise InputError(
                f"This file holds counts in bins with the edges {edges} s. Choose a window and a "
                "bin size that fall on them."
            )
        lengths = np.broadcast_to(np.diff(counts.bin_edges), values.shape[::2])
        parts = [
            stored._replace(values=values[:, :, a:b], durations=lengths[:, a:b])
            .whole_window()
            .values
            for a, b in pairwise(cuts)
        ]
        return stored._replace(
            values=np.concatenate(parts, axis=2),
            durations=bin_lengths(np.diff(found)[None], len(values), n_bins),
            bin_edges=found,
        )

"""The units of a file: finding their table, and reading it and its spikes."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import pandas as pd

from nwbfi.core.columns import Array
from nwbfi.core.errors import FileError, listing
from nwbfi.nwb import electrodes, spikes, tables
from nwbfi.nwb.nodes import Node, find, is_group, neurodata_type, walk
from nwbfi.nwb.stored_counts import COUNTS


@dataclass(frozen=True)
class UnitsTable:
    """One table with a row per unit."""

    path: str

    def table(self, root: Node, notes: list[str]) -> pd.DataFrame:
        """Read the per-unit values, with each unit's place."""
        table = tables.read_table(find(root, self.path), self.path, "unit_id", notes)
        placed = electrodes.placement(root, self.path, table)
        return table.assign(
            **{name: values for name, values in placed.items() if name not in table}
        )

    def trains(self, root: Node, rows: Sequence[int]) -> Iterator[Array]:
        """Yield the spike times of some rows."""
        return spikes.trains(find(root, self.path), self.path, rows)

    def observed(self, root: Node) -> list[Array] | None:
        """Return each unit's observation intervals; None if none are stored."""
        return spikes.observed(find(root, self.path), self.path)

    def waveform_snr(self, root: Node) -> Array | None:
        """Return each unit's SNR; None without waveforms."""
        group = find(root, self.path)
        return electrodes.waveform_snr(group, tables.n_rows(group, self.path))


def find_units(root: Node, wanted: str | None) -> str | None:
    """Return the path of the units table that is wanted, or of the only one."""
    if wanted is None and is_group(root.get("units")):
        return "units"
    found = [
        path
        for path, group in walk(root, "units", "processing", "acquisition", "analysis")
        if neurodata_type(group) == "Units" or ("spike_times" in group and "id" in group)
    ]
    counted = f"{COUNTS}/units"
    if find(root, counted) is not None and (wanted == counted or not (wanted or found)):
        return counted
    if wanted is not None:
        chosen = [path for path in found if f"/{path}".endswith(f"/{wanted.strip('/')}")]
        if len(chosen) != 1:
            raise FileError(
                f"{wanted!r} does not name one units table. The file has: {listing(found)}."
            )
        return chosen[0]
    if len(found) > 1:
        raise FileError(
            f"There are several units tables. Choose one with --units-table: {listing(found)}."
        )
    return found[0] if found else None

"""The units of a file: finding their table, and reading it and its spikes."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import pandas as pd

from nwbfi.core.columns import Array
from nwbfi.core.errors import FileError, listing
from nwbfi.nwb import electrodes, spikes, tables
from nwbfi.nwb.nodes import Node, find, is_group, neurodata_type, walk
from nwbfi.nwb.regions import Opener, with_regions
from nwbfi.nwb.stored_counts import COUNTS


class SeveralTables(FileError):
    """A file has several units tables, and none was chosen."""


@dataclass(frozen=True)
class UnitsTable:
    """One table with a row per unit."""

    path: str

    def table(self, opened: Opener, notes: list[str]) -> pd.DataFrame:
        """Read the per-unit values, with each unit's place."""
        with opened() as root:
            table = tables.read_table(find(root, self.path), self.path, "unit_id", notes)
            placed = electrodes.placement(root, self.path, table, notes)
            table = table.assign(**{k: values for k, values in placed.items() if k not in table})
            return with_regions(opened, self.path, table)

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


def units_tables(root: Node) -> list[str]:
    """Return the paths of all units tables."""
    return [
        path
        for path, group in walk(root, "units", "processing", "acquisition", "analysis")
        if neurodata_type(group) == "Units" or ("spike_times" in group and "id" in group)
    ]


def _named(wanted: str, found: list[str]) -> list[str]:
    name = wanted.strip().strip("/")
    for pattern in (f"^{re.escape(name)}$", f"/{re.escape(name)}$", f"/{re.escape(name)}/"):
        if chosen := [path for path in found if re.search(pattern, path)]:
            break
    if not chosen and name == "all" and found:
        return found
    if not chosen and "," in name:
        return list(dict.fromkeys(one for part in name.split(",") for one in _named(part, found)))
    if len(chosen) != 1:
        raise FileError(
            f"{wanted!r} does not name one units table. The file has: {listing(found)}."
        )
    return chosen


def find_units(root: Node, wanted: str | None) -> list[str]:
    """Return the paths of the units tables that are wanted, or of the only one."""
    if wanted is None and is_group(root.get("units")):
        return ["units"]
    found, counted = units_tables(root), f"{COUNTS}/units"
    if find(root, counted) is not None and (wanted == counted or not (wanted or found)):
        return [counted]
    if wanted is not None:
        return _named(wanted, found)
    if len(found) > 1:
        raise SeveralTables(
            f"There are several units tables. Choose one with --units-table: {listing(found)}. "
            "To analyse them together, repeat it, or give --units-table all."
        )
    return found

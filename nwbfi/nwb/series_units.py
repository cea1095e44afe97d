"""The units of a sampled series: the rows that it points to, or else its channels."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from nwbfi.core.columns import Array
from nwbfi.core.errors import FileError, InputError, warn
from nwbfi.nwb import electrodes, regions, rois, samples, tables
from nwbfi.nwb.joined_units import JoinedUnits
from nwbfi.nwb.nodes import Node, find
from nwbfi.nwb.regions import Opener
from nwbfi.nwb.units import UnitsTable, find_units


@dataclass(frozen=True)
class SeriesUnits:
    """The channels of a series. `path` is the table that describes them, if there is one."""

    series: str
    path: str | None = None

    @classmethod
    def of(cls, root: Node, series: str, named: str | None, notes: list[str]) -> "SeriesUnits":
        """Find a series' table: the one that it points to, or else one that the user `named`."""
        region = samples.region_of(find(root, series))
        if region is None:
            return cls(series, None if named is None else ",".join(find_units(root, named)))
        target, rows = regions.target_of(root, region), np.ravel(region[()])
        if target is not None and len(np.unique(rows)) == len(rows):
            return cls(series, target)
        problem = "a row twice" if target else "a table that is not in the file"
        notes.append(warn(f"/{series} points to {problem}, so channel numbers stand in."))
        return cls(series)

    def _rows(self, root: Node, n_rows: int, n_channels: int) -> Array:
        region = samples.region_of(find(root, self.series))
        if region is None:
            if n_rows != n_channels:
                raise InputError(
                    f"/{self.series} has {n_channels} channels, and /{self.path} {n_rows} rows, so "
                    "they cannot be paired. Leave out --units-table."
                )
            return np.arange(n_rows)
        rows = regions.rows_of(region, n_rows, f"/{self.series}")
        if len(rows) != n_channels:
            raise FileError(
                f"/{self.series} has {n_channels} channels, but points to {len(rows)} rows of "
                f"/{self.path}, so it is not known which is which."
            )
        return rows

    def table(self, opened: Opener, notes: list[str], centres: bool = False) -> pd.DataFrame:
        """Read a row for each channel. `centres` reads image masks however large they are."""
        with opened() as root:
            _, n_channels = samples.size_of(find(root, self.series), self.series)
            if self.path is None:
                return pd.DataFrame(index=pd.Index(np.arange(n_channels), name="unit_id"))
            group = find(root, self.path)
            if group is None:
                table = JoinedUnits(self.path.split(",")).table(opened, notes)
            elif rois.has_rois(group) or "rois" in find(root, self.series):
                table = tables.read_table(group, self.path, "unit_id", notes)
                table = rois.placed(group, self.path, table, centres)
                table = regions.with_regions(opened, self.path, table)
            elif "electrodes" in find(root, self.series):
                table = electrodes.as_units(tables.read_table(group, self.path, "unit_id", notes))
            else:
                table = UnitsTable(self.path).table(opened, notes)
            return table.iloc[self._rows(root, len(table), n_channels)]

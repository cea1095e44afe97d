"""Several units tables, such as one for each probe, as one population."""

from collections.abc import Iterator, Sequence
from itertools import groupby

import numpy as np
import pandas as pd

from nwbfi.core.columns import Array
from nwbfi.core.linked import LINKED, Linked, linked_columns
from nwbfi.nwb import tables
from nwbfi.nwb.nodes import Node, find
from nwbfi.nwb.regions import Opener
from nwbfi.nwb.units import UnitsTable

_ALWAYS = np.array([[-np.inf, np.inf]])


def joined_ids(each: Sequence[Array]) -> list[Array]:
    """Make the ids of several tables distinct, if they are not, by adding 0, 1000, 2000 and so on.

    The step is the least power of ten, from 1000, that keeps the tables apart.
    """
    every = np.concatenate(each)
    if len(np.unique(every)) == len(every):
        return list(each)
    step = 10 ** max(3, len(str(max(every.max(), np.ptp(every)))))
    return [ids + number * step for number, ids in enumerate(each)]


def short_names(paths: Sequence[str]) -> list[str]:
    """Name tables by their own names, or else by their modules' names or their whole paths."""
    for part in (-1, -2):
        names = [f"/{path}".split("/")[part] for path in paths]
        if all(names) and len(set(names)) == len(names):
            return names
    return list(paths)


class JoinedUnits:
    """The rows of several tables, one after another. It reads as a `UnitsTable` does."""

    def __init__(self, paths: Sequence[str]) -> None:
        self.path = ",".join(paths)
        self._parts = [UnitsTable(path) for path in paths]

    def _sizes(self, root: Node) -> list[int]:
        return [tables.n_rows(find(root, part.path), part.path) for part in self._parts]

    def table(self, opened: Opener, notes: list[str]) -> pd.DataFrame:
        """Read the tables. ``units_table`` and ``id_in_table`` say where each row is from."""
        each = [part.table(opened, notes) for part in self._parts]
        names = short_names([part.path for part in self._parts])
        ids = np.concatenate(joined_ids([table.index.to_numpy() for table in each]))
        index = pd.Index(ids, name="unit_id")
        labelled = [
            table.assign(units_table=name, id_in_table=table.index)
            for name, table in zip(names, each, strict=True)
        ]
        joined = pd.concat([table for table in labelled if len(table)] or labelled).set_axis(index)
        joined = joined.infer_objects()
        unreadable = {k: v for table in each for k, v in table.attrs.get("unreadable", {}).items()}
        joined.attrs = {"unreadable": unreadable}
        if regions := dict.fromkeys(r for table in each for r in table.attrs.get(LINKED, ())):
            joined.attrs[LINKED] = Linked(
                regions, lambda: pd.concat(map(linked_columns, each)).set_axis(index)
            )
        return joined

    def trains(self, root: Node, rows: Sequence[int]) -> Iterator[Array]:
        """Yield the spike times of some rows."""
        starts = np.r_[0, np.cumsum(self._sizes(root))]
        for number, run in groupby(rows, lambda row: np.searchsorted(starts, row, "right") - 1):
            yield from self._parts[number].trains(root, [int(row - starts[number]) for row in run])

    def observed(self, root: Node) -> list[Array] | None:
        """Return each unit's observation intervals. A table with none was observed throughout."""
        each = [part.observed(root) for part in self._parts]
        if all(one is None for one in each):
            return None
        parts = zip(each, self._sizes(root), strict=True)
        return [intervals for one, size in parts for intervals in one or [_ALWAYS] * size]

    def waveform_snr(self, root: Node) -> Array | None:
        """Return each unit's SNR, as NaN in a table without waveforms; None if all lack them."""
        each = [part.waveform_snr(root) for part in self._parts]
        if all(one is None for one in each):
            return None
        parts = zip(each, self._sizes(root), strict=True)
        return np.concatenate([np.full(n, np.nan) if one is None else one for one, n in parts])

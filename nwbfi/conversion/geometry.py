"""Where electrodes sit: from a .cmp map, from the source itself, or on an assumed grid."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from nwbfi.core.errors import FileError, InputError, listing, unknown
from nwbfi.core.frames import TEXT
from nwbfi.formats.metadata import ArraySpec
from nwbfi.formats.parts import Job, Recording
from nwbfi.formats.tables.table_cells import decoded, file_bytes

_PITCH = 400.0  # um
_BANK = 32  # pins
_GRID = np.setdiff1d(np.arange(100), [0, 9, 90, 99])  # 10 x 10 without its corners
_SITE = re.compile(r"(\d+)\s+(\d+)\s+([A-Pa-p])\s+(\d+)(?:\s+(.*))?")
_COLUMNS = ["label", "array", "area", "x", "y", "position_source"]


def read_map(path: Path, pitch: float | None = None) -> pd.DataFrame:
    """Read a .cmp file: ``x`` and ``y`` in um and ``label``, indexed by bank * 32 + pin."""
    sites: dict[int, tuple[float, float, str | None]] = {}
    for number, line in enumerate(decoded(file_bytes(path), path).split("\n"), 1):
        line = line.partition("//")[0].strip()
        found = _SITE.fullmatch(line)
        if not line or not (found or sites or re.match(r"\d+\s+\d", line)):
            continue  # the first line that is no comment describes the map
        if not found or not 1 <= int(found[4]) <= _BANK:
            raise FileError(f"Line {number} of {path} is not column, row, bank and pin: {line!r}.")
        channel = _BANK * (ord(found[3].upper()) - ord("A")) + int(found[4])
        if channel in sites:
            raise FileError(f"Line {number} of {path} repeats bank {found[3]}, pin {found[4]}.")
        sites[channel] = float(found[1]), float(found[2]), found[5] and found[5].split()[-1]
    if not sites:
        raise FileError(f"{path} is not a .cmp map: no line has a column, row, bank and pin.")
    table = pd.DataFrame.from_dict(sites, "index", columns=["x", "y", "label"]).sort_index()
    if pitch is None and table[["x", "y"]].to_numpy().max() >= _PITCH / 2:
        raise InputError(f"{path} seems to hold micrometres. If so, give its array 'pitch: 1'.")
    table[["x", "y"]] *= pitch or _PITCH
    return table.assign(position_source=f"map {path.name}")


def with_maps(arrays: Sequence[ArraySpec], maps: Sequence[Path]) -> list[ArraySpec]:
    """Give the maps, in order, to the metadata's arrays that have none."""
    bare = [array for array in arrays if array.map is None]
    if arrays and maps and len(maps) != len(bare):
        raise InputError(
            f"There are {len(maps)} maps for the {len(bare)} arrays that have none in the "
            "metadata. Name each array's map there."
        )
    for array, path in zip(bare, maps, strict=False):
        array.map = path
    return list(arrays) or [ArraySpec(map=path) for path in maps]


def _sites(array: ArraySpec, name: str, channels: pd.Index, job: Job) -> pd.DataFrame:
    """List an array's electrodes, with what its map and the metadata say of them."""
    if array.map is None:
        own = channels if array.channels is None else array.channels
        return pd.DataFrame({"array": name, "area": array.area}, own)
    sites = read_map(array.map, array.pitch).assign(array=name, area=array.area)
    if array.channels is not None and sites.index.isin(array.channels).any():
        sites = sites[sites.index.isin(array.channels)]
    elif array.channels is not None:  # the array is plugged into other banks than its map names
        shift = (min(array.channels) - 1) // _BANK - (sites.index[0] - 1) // _BANK
        sites = sites.set_axis(sites.index + _BANK * shift)
        job.note(f"{array.map.name} was moved by {shift} banks, to the channels of {name!r}.")
    # One map can hold two arrays, labelled elec1-5 and elec2-70. They have no distance.
    parts = sites["label"].astype(TEXT).str.extract(r"^elec(\d+)-")[0]
    if parts.notna().all() and parts.nunique() > 1:
        sites["array"] = name + "_" + parts
    return sites


def _assume_grid(table: pd.DataFrame, arrays: Sequence[ArraySpec], prefix: str, job: Job) -> None:
    """Put the channels of arrays with no map on a grid, row by row."""
    placed = []
    for name, own in table.groupby("array", sort=False):
        spec = next((array for array in arrays if array.name == name), ArraySpec())
        if spec.map is not None or own["x"].notna().any() or name == f"{prefix}unmapped":
            continue
        stated = spec.channels is not None
        order = pd.Index(spec.channels).get_indexer(own.index) if stated else own.index - 1
        block, site = np.divmod(np.asarray(order), len(_GRID))
        row, column = np.divmod(_GRID[site], 10)
        pitch = spec.pitch or _PITCH
        table.loc[own.index, ["x", "y"]] = pitch * np.column_stack([column, row])
        table.loc[own.index, "position_source"] = "assumed"
        if block.any():
            table.loc[own.index, "array"] = [f"{name}_{k + 1}" for k in block]
        placed.append(name)
    if placed:
        job.warn(
            f"No map for {listing(placed)}: channels were put on a 10 x 10 grid in their order, and"
            " marked as assumed. Real arrays are wired otherwise, so give --map before using"
            " distances."
        )


def _system(
    recording: Recording, arrays: Sequence[ArraySpec], prefix: str, job: Job
) -> pd.DataFrame:
    known = [recording.electrodes]
    known += [
        s.channels[s.channels["electrode"]].set_index("channel")[["label"]]
        for s in recording.signals
    ]
    units = recording.units.table if recording.units else pd.DataFrame()
    if (
        recording.host is None
        and (arrays or len(recording.electrodes))
        and pd.api.types.is_numeric_dtype(units.get("channel"))
    ):
        known.append(pd.DataFrame(index=units["channel"].dropna().astype(int).unique()))
    table = pd.concat(known).reindex(columns=_COLUMNS).groupby(level=0).first()
    table = table.astype(dict.fromkeys(_COLUMNS, object) | {"x": float, "y": float})
    table.loc[table["x"].notna(), "position_source"] = "source"
    table["array"] = prefix + table["array"].fillna("unmapped" if arrays else "array")
    if len(arrays) > 1 and any(a.channels is None and a.map is None for a in arrays):
        raise InputError("With several arrays, each needs its channels or a map in the metadata.")
    used, taken = table.index, pd.Index([], int)
    for array in arrays if len(used) else ():
        sites = _sites(array, str(array.name), used, job)
        if len(twice := taken.intersection(sites.index)):
            raise InputError(
                f"The channels {listing(twice, 4)} are in two arrays. Give each array its channels "
                "in the metadata, as in 'channels: 97-192'."
            )
        taken = taken.union(sites.index)
        table = table.reindex(table.index.union(sites.index))
        table.update(sites)
    if arrays and len(stray := used.difference(taken)):
        if len(stray) == len(used):
            raise InputError(f"No array has any of the recorded channels, {listing(used, 6)}.")
        job.warn(f"The channels {listing(stray, 6)} are in no array, and have no area.")
    if recording.blackrock:
        _assume_grid(table, arrays, prefix, job)
    return table.rename_axis("channel").reset_index()


def _has_sites(recording: Recording) -> bool:
    wired = any(signal.channels["electrode"].any() for signal in recording.signals)
    return recording.host is None and (
        recording.blackrock or wired or len(recording.electrodes) > 0
    )


def _is_for(array: ArraySpec, recording: Recording) -> bool:
    return array.file is None or recording.name in (array.file, Path(array.file).stem)


def electrode_table(
    recordings: Sequence[Recording], arrays: Sequence[ArraySpec], job: Job
) -> pd.DataFrame:
    """List all electrodes: ``system`` (the recording's position), ``channel``, and their places."""
    for number, array in enumerate(arrays, 1):
        array.name = array.name or f"array{number}"
        if not any(_is_for(array, recording) for recording in recordings):
            raise unknown("input", array.file, [recording.name for recording in recordings])
    if len({array.name for array in arrays}) < len(arrays):
        raise InputError("Give each array a name of its own.")
    wired = [recording.name for recording in recordings if _has_sites(recording)]
    several = len(wired) > 1 and (len(arrays) > 1 or sum(r.blackrock for r in recordings) != 1)
    if several and any(array.file is None for array in arrays):
        raise InputError(
            "With several NEV files or probes, each array in the metadata needs its 'file': one of "
            f"{listing(wired)}."
        )
    tables = []
    for system, recording in enumerate(recordings):
        own = [array for array in arrays if _is_for(array, recording)]
        prefix = f"{recording.name}_" if sum(map(_has_sites, recordings)) > 1 else ""
        tables.append(_system(recording, own, prefix, job).assign(system=system))
    tables = tables or [_system(Recording(""), [], "", job).assign(system=0)]
    table = pd.concat(tables, ignore_index=True).astype({"channel": int})
    if table.empty and (len(arrays) > 1 or any(array.map for array in arrays)):
        raise InputError("Maps and arrays need each unit's channel, and the inputs give none.")
    return table

"""Where each unit sits, and how well it is isolated, from the electrodes and waveforms."""

from typing import Any

import numpy as np
import pandas as pd

from nwbfi.core.checks.registry import FIRST_RELEASE, is_on
from nwbfi.core.checks.units import MICROMETRES, POSITION_UNIT, likely_unit
from nwbfi.core.columns import Array, decode
from nwbfi.core.errors import FileError, plural, warn
from nwbfi.nwb import peak_channels, references, tables
from nwbfi.nwb.nodes import Node, find, is_group, text

ELECTRODES = "general/extracellular_ephys/electrodes"

_POSITIONS = [
    ("rel_x", "rel_y", "rel_z"),
    ("probe_horizontal_position", "probe_vertical_position"),
    ("x", "y", "z"),
]


def _region(root: Node, group: Node) -> tuple[str, str, Node] | None:
    """Return the name of the units' region into electrodes, and that table's path and node."""
    names = [name for name in group if not name.endswith("_index") and group.get(name) is not None]
    regions = [name for name in names if "table" in group[name].attrs or name == "electrodes"]
    for name in sorted(regions, key=lambda name: name != "electrodes"):
        if not is_on(FIRST_RELEASE):
            break
        found = references.target(group[name], group[name].attrs.get("table"), root)
        if found is None or not is_group(found[1]) or "id" not in found[1]:
            continue
        like_electrodes = {"location", "group_name", "rel_x", "x"} & set(found[1])
        if like_electrodes or found[0].endswith("electrodes"):
            return name, *found
        if name == "electrodes":  # rows of something else, and no guide to the usual table
            return None
    usual = find(root, ELECTRODES)
    return ("electrodes", ELECTRODES, usual) if "electrodes" in regions and usual else None


def _listed_rows(group: Node, name: str, path: str, n_units: int) -> list[Array] | None:
    rows = np.ravel(group[name][()]).astype(np.int64)
    if f"{name}_index" in group:
        return np.split(rows, tables.bounds(group, name, path)[1:-1])
    shape = tuple(group[name].shape)
    fits = len(rows) == n_units or shape[:1] == (n_units,)
    return list(rows.reshape(n_units, -1)) if fits and n_units else None


def _groups(root: Node, group: Node, name: str) -> pd.DataFrame:
    """Return the name and the location of the electrode group that each row refers to."""
    if group.get(name) is None or is_group(group[name]) or not is_on(FIRST_RELEASE):
        return pd.DataFrame()
    rows = [
        (None, None)
        if one is None
        else (one[0].rpartition("/")[2], text(one[1].attrs.get("location")))
        for one in references.targets(group[name], root)
    ]
    return pd.DataFrame(rows, columns=["array", "area"], dtype=object).dropna(axis=1, how="all")


def _positions(electrodes: pd.DataFrame, linked: list[Array]) -> tuple[dict[str, Array], str]:
    """Return the middle of each unit's electrodes in micrometres, and the unit that was stored."""
    for names in _POSITIONS:
        axes = electrodes.filter(names).select_dtypes("number").dropna(axis=1, how="all")
        # Unknown positions are often written as one constant, which says nothing.
        if list(axes.columns[:2]) != list(names[:2]) or not (axes.nunique() > 1).any():
            continue
        if axes.shape[1] == 3 and axes.iloc[:, 2].nunique() <= 1:
            axes = axes.iloc[:, :2]
        sites = axes.to_numpy(float)
        unit = (likely_unit(sites) if is_on(FIRST_RELEASE) else None) or "um"
        if unit != "um":  # rounded, since 0.0004 m in single precision is not quite 400 um
            sites = np.round(sites * MICROMETRES[unit], 2)
        middle = np.array([sites[r].mean(axis=0) if len(r) else sites[0] * np.nan for r in linked])
        return {f"array_{axis}": one for axis, one in zip("xyz", middle.T, strict=False)}, unit
    return {}, "um"


def _at_electrodes(
    root: Node, path: str, units: pd.DataFrame, notes: list[str]
) -> tuple[dict[str, Any], str]:
    group = find(root, path)
    name, table_path, table = _region(root, group) or (None, ELECTRODES, find(root, ELECTRODES))
    if table is None or "id" not in table or units.index.empty:
        return {}, "um"
    if name is None and not peak_channels.columns_in(units):
        return {}, "um"
    electrodes = tables.read_table(table, table_path, "electrode_id")
    listed = None if name is None else _listed_rows(group, name, path, len(units))
    if listed is None:
        linked = peak_channels.from_column(units, electrodes, None)
    else:
        linked = [rows[(rows >= 0) & (rows < len(electrodes))] for rows in listed]
        if any(len(rows) > 1 for rows in linked) and is_on(FIRST_RELEASE):
            peaks = peak_channels.from_column(units, electrodes, linked)
            peaks = peaks or peak_channels.from_waveforms(group, path, linked, electrodes)
            linked = [
                own if len(own) else rows for own, rows in zip(peaks or linked, linked, strict=True)
            ]
    if linked is None:
        return {}, "um"
    electrodes = electrodes.reset_index(drop=True)
    if "group_name" not in electrodes and "array" in (groups := _groups(root, table, "group")):
        electrodes["group_name"] = groups["array"]
    columns: dict[str, Any] = {}
    for new, old in [("array", "group_name"), ("area", "location")]:
        if old in electrodes:
            values = electrodes[old].to_numpy(object)
            agree = [len(set(values[rows])) == 1 or not is_on(FIRST_RELEASE) for rows in linked]
            first = [
                rows[0] if len(rows) and one else -1
                for rows, one in zip(linked, agree, strict=True)
            ]
            columns[new] = electrodes[old].reindex(first).array
            if astride := sum(
                len(rows) > 0 and not one for rows, one in zip(linked, agree, strict=True)
            ):
                notes.append(
                    warn(
                        f"The electrodes of {plural(astride, 'unit')} differ in {old}, and no "
                        f"column or waveform gives the peak channel, so their {new} is left empty."
                    )
                )
    positions, unit = _positions(electrodes, linked)
    return columns | positions, unit


def placement(
    root: Node, path: str, units: pd.DataFrame, notes: list[str] | None = None
) -> dict[str, Any]:
    """Return each unit's array, area and position in um, as far as the file tells.

    If the positions were stored in another unit, that is marked in the table's ``attrs``.
    """
    try:
        columns, unit = _at_electrodes(root, path, units, [] if notes is None else notes)
    except FileError:
        columns, unit = {}, "um"
    if not all(name in columns and pd.notna(columns[name]).all() for name in ("array", "area")):
        groups = _groups(root, find(root, path), "electrode_group")
        unlinked = pd.isna(columns["array"]) if "array" in columns else np.ones(len(units), bool)
        for name, values in groups.items() if len(groups) == len(units) else ():
            merged = np.where(
                unlinked, values.fillna(""), pd.Series(columns.get(name, values)).fillna("")
            )
            columns[str(name)] = decode(merged.astype(object))
    if unit != "um" and "array_x" not in units:
        units.attrs[POSITION_UNIT] = unit
    return columns


def as_units(electrodes: pd.DataFrame) -> pd.DataFrame:
    """Give a table of electrodes the columns that place sorted units."""
    columns, unit = _positions(electrodes, list(np.arange(len(electrodes))[:, None]))
    for new, old in [("array", "group_name"), ("area", "location")]:
        columns |= {new: electrodes[old].to_numpy()} if old in electrodes else {}
    table = electrodes.assign(
        **{name: one for name, one in columns.items() if name not in electrodes}
    )
    table.attrs[POSITION_UNIT] = unit
    return table


def waveform_snr(group: Node, n_units: int) -> Array | None:
    """Return the mean waveform's amplitude over twice its noise SD, on the largest channel."""
    mean, sd = group.get("waveform_mean"), group.get("waveform_sd")
    if (
        mean is None
        or sd is None
        or mean.shape != sd.shape
        or mean.shape[:1] != (n_units,)
        or len(mean.shape) < 2
    ):
        return None
    snr = np.full(n_units, np.nan)
    for row in range(n_units):
        shape, noise = (
            np.asarray(part[row], float).reshape(mean.shape[1], -1) for part in (mean, sd)
        )
        amplitude = np.nan_to_num(np.fmax.reduce(shape) - np.fmin.reduce(shape))
        channel = noise[:, amplitude.argmax()]
        channel = channel[np.isfinite(channel)]
        if channel.any():
            snr[row] = amplitude.max() / (2 * np.sqrt(np.mean(channel**2)))
    return snr

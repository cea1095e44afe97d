"""Phy and Kilosort folders. Whatever is there is converted, and params.py is never executed."""

import io
import re
from pathlib import Path

import numpy as np
import pandas as pd

from nwbfi.core.columns import Array
from nwbfi.core.errors import FileError, plural
from nwbfi.formats.parts import Job, Recording, SortedFrom, Units, reading, split_by
from nwbfi.formats.tables.table_cells import decoded, file_bytes


def _array(folder: Path, name: str) -> Array | None:
    path = folder / f"{name}.npy"
    with reading(path, "a NumPy array"):
        return (
            np.array(np.load(path, mmap_mode="r", allow_pickle=False)) if path.is_file() else None
        )


def _parameters(folder: Path) -> tuple[float, str | None, int | None]:
    """Return the sampling rate, the name of the sorted file, and its number of channels."""
    path = folder / "params.py"
    text = decoded(file_bytes(path), path) if path.is_file() else ""

    def last(name: str, value: str) -> str | None:
        found = re.findall(rf"^{name}\s*=\s*{value}\s*(?:#.*)?$", text, re.MULTILINE)
        return found[-1] if found else None

    rate, rows = last("sample_rate", r"([\d_.eE+]+)"), last("n_channels_dat", r"(\d+)")
    if not rate or not float(rate) > 0:
        raise FileError(f"{path} must state the sampling rate, in a line like: sample_rate = 30000")
    file = last("dat_path", r"""\[?r?['"]([^'"]+)['"]\]?""")
    return float(rate), file, int(rows) if rows else None


def _properties(folder: Path, ids: Array) -> pd.DataFrame:
    """Join the cluster tables. Phy's summary, cluster_info, comes last: it only fills gaps."""
    table = pd.DataFrame(index=ids)
    paths = [path for suffix in ("tsv", "csv") for path in folder.glob(f"cluster_*.{suffix}")]
    for path in sorted(paths, key=lambda path: (path.stem == "cluster_info", path.name)):
        if not (text := decoded(file_bytes(path), path)).strip():
            continue
        with reading(path, "a table of clusters"):
            part = pd.read_csv(io.StringIO(text), sep="\t" if "\t" in text else ",")
            key = "cluster_id" if "cluster_id" in part else "id"
            part = part.drop_duplicates(key, keep="last").set_index(key).reindex(ids)
        for name, values in part.dropna(axis=1, how="all").items():
            table[name] = table[name].fillna(values) if name in table else values
    return table.rename(columns={"group": "quality", "snr": "sorter_snr"})


def _peak_channels(folder: Path, rows: Array, n_units: int) -> Array | None:
    """Return the channel on which each cluster's most used template is largest."""
    templates, used = _array(folder, "templates"), _array(folder, "spike_templates")
    if templates is None or used is None:
        return None
    sparse, unwhiten = _array(folder, "template_ind"), _array(folder, "whitening_mat_inv")
    peaks = []
    for own in split_by(rows, used.ravel().astype(np.int64), n_units):
        index = np.bincount(own).argmax()
        shape = (
            templates[index]
            if unwhiten is None or sparse is not None
            else templates[index] @ unwhiten
        )
        sizes = np.ptp(shape, axis=0)
        peak = sizes.argmax() if sparse is None else sparse[index, sizes.argmax()]
        peaks.append(peak if np.isfinite(sizes).all() and sizes.max() > 0 else -1)
    return np.array(peaks, int)


def _synchronised(folder: Path, rows: Array, n_units: int, job: Job) -> list[Array] | None:
    """Return the times that TPrime put on another stream's clock, if they are these spikes'."""
    adjusted = _array(folder, "spike_times_sec_adj")
    if adjusted is not None and (adjusted.size != len(rows) or not np.isfinite(adjusted).all()):
        job.warn(
            f"{folder.name}: spike_times_sec_adj.npy was not used, as it does not have a time for "
            f"each of the {len(rows):,} spikes. Run TPrime again on this sorting."
        )
        return None
    return None if adjusted is None else split_by(rows, adjusted.ravel().astype(float), n_units)


def _link(folder: Path, table: pd.DataFrame, rows: Array, job: Job) -> pd.DataFrame:
    """Add each unit's ``channel`` to its table, and return the electrodes."""
    electrodes = pd.DataFrame()
    channels = pd.Series(np.nan, table.index)
    positions, mapping = _array(folder, "channel_positions"), _array(folder, "channel_map")
    if mapping is not None:
        electrodes = pd.DataFrame(index=mapping.ravel().astype(np.int64) + 1)
        if positions is not None:
            electrodes[["x", "y"]] = positions[:, :2].astype(float)
        if (peaks := _peak_channels(folder, rows, len(table))) is not None:
            channels[:] = np.where(peaks >= 0, electrodes.index[peaks], np.nan)
            if unusable := int((peaks < 0).sum()):
                fate = "their channels are from 'ch'" if "ch" in table else "they have no electrode"
                job.note(f"{folder.name}: {plural(unusable, 'empty or broken template')}; {fate}.")
    if "ch" in table:
        channels = channels.fillna(table["ch"] + 1)
    elif "channel" in table:
        channels = channels.fillna(pd.to_numeric(table["channel"], errors="coerce") + 1)
    if channels.notna().any():
        table["channel"] = channels if channels.hasnans else channels.astype(np.int64)
    else:
        job.note(f"{folder.name} has no templates, so its units are not linked to electrodes.")
    return electrodes


def read_phy(folder: Path, job: Job) -> Recording:
    """Read a sorter's output. Channels are the rows of its binary file, counted from 1."""
    with reading(folder, "a Phy folder"):
        samples, clusters = _array(folder, "spike_times"), _array(folder, "spike_clusters")
        clusters = _array(folder, "spike_templates") if clusters is None else clusters
        if samples is None or clusters is None or samples.size != clusters.size:
            raise FileError(
                f"{folder} must hold spike_times.npy and spike_clusters.npy, of the same length."
            )
        rate, file, n_rows = _parameters(folder)
        rows, ids = pd.factorize(clusters.ravel().astype(np.int64), sort=True)
        trains = split_by(rows, samples.ravel() / rate, len(ids))
        table = _properties(folder, ids)
        electrodes, adjusted = (
            _link(folder, table, rows, job),
            _synchronised(folder, rows, len(ids), job),
        )
    if (
        "quality" in table
        and (noise := table["quality"] == "noise").any()
        and not job.keeps_noise()
    ):
        kept = np.flatnonzero(~noise)
        table, trains = table.iloc[kept].copy(), [trains[k] for k in kept]
        adjusted = adjusted and [adjusted[k] for k in kept]
        job.note(
            f"{folder.name}: {plural(noise.sum(), 'cluster')} labelled noise left out; "
            "--keep-noise keeps them."
        )
    made = SortedFrom(folder, file, n_rows, adjusted)
    units = (
        Units(table, trains, resolution=1 / rate, sample_rate=rate, sorted_from=made)
        if trains
        else None
    )
    return Recording(folder.resolve().name, units, electrodes)

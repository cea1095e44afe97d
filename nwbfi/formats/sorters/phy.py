"""Phy and Kilosort folders. Whatever is there is converted, and params.py is never executed."""

import io
import re
from pathlib import Path

import numpy as np
import pandas as pd

from nwbfi.core.columns import Array
from nwbfi.core.errors import FileError, plural
from nwbfi.formats.parts import Job, Recording, Units, reading, split_by
from nwbfi.formats.tables.table_cells import decoded, file_bytes


def _array(folder: Path, name: str) -> Array | None:
    path = folder / f"{name}.npy"
    with reading(path, "a NumPy array"):
        return np.load(path, allow_pickle=False) if path.is_file() else None


def _sample_rate(folder: Path) -> float:
    path = folder / "params.py"
    text = decoded(file_bytes(path), path) if path.is_file() else ""
    found = re.findall(r"^sample_rate\s*=\s*([\d_.eE+]+)\s*(?:#.*)?$", text, re.MULTILINE)
    if not found or not float(found[-1]) > 0:
        raise FileError(f"{path} must state the sampling rate, in a line like: sample_rate = 30000")
    return float(found[-1])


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
        peak = np.ptp(shape, axis=0).argmax()
        peaks.append(peak if sparse is None else sparse[index, peak])
    return np.array(peaks, int)


def read_phy(folder: Path, job: Job) -> Recording:
    """Read a sorter's output. Channels are the rows of its binary file, counted from 1."""
    with reading(folder, "a Phy folder"):
        samples, clusters = _array(folder, "spike_times"), _array(folder, "spike_clusters")
        clusters = _array(folder, "spike_templates") if clusters is None else clusters
        if samples is None or clusters is None or samples.size != clusters.size:
            raise FileError(
                f"{folder} must hold spike_times.npy and spike_clusters.npy, of the same length."
            )
        rate = _sample_rate(folder)
        rows, ids = pd.factorize(clusters.ravel().astype(np.int64), sort=True)
        trains = split_by(rows, samples.ravel() / rate, len(ids))
        table, electrodes = _properties(folder, ids), pd.DataFrame()
        positions, mapping = _array(folder, "channel_positions"), _array(folder, "channel_map")
        if mapping is not None:
            electrodes = pd.DataFrame(index=mapping.ravel().astype(np.int64) + 1)
            if positions is not None:
                electrodes[["x", "y"]] = positions[:, :2].astype(float)
            if (peaks := _peak_channels(folder, rows, len(ids))) is not None:
                table["channel"] = electrodes.index[peaks]
        if "channel" not in table and "ch" in table:
            table["channel"] = table["ch"] + 1
    if "channel" not in table:
        job.note(f"{folder.name} has no templates, so its units are not linked to electrodes.")
    if "quality" in table and not job.keep_noise and (noise := table["quality"] == "noise").any():
        table, trains = table[~noise], [t for t, out in zip(trains, noise, strict=True) if not out]
        job.note(
            f"{folder.name}: {plural(noise.sum(), 'cluster')} labelled noise left out; "
            "--keep-noise keeps them."
        )
    units = Units(table, trains, resolution=1 / rate, sample_rate=rate) if trains else None
    return Recording(folder.resolve().name, units, electrodes)

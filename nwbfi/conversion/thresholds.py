"""Multi-unit threshold crossings from raw voltage, through SpikeInterface."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from nwbfi.core.columns import Array
from nwbfi.core.errors import InputError
from nwbfi.core.progress import progress
from nwbfi.formats.parts import Block, Job, Signal, Units, split_by

_MAD_PER_SD = 0.6744897501960817
_NOISE_PIECES, _PIECE = 20, 0.25  # the noise comes from this many pieces of this many seconds
_STRETCH = 30.0  # seconds searched between updates of the progress bar
_MARGIN = 0.01  # seconds by which stretches overlap; more than the dead time
_DEAD_TIME_MS = 1.0


def _filtered(block: Block, columns: Array, band: Sequence[float]) -> Any:
    from spikeinterface.core import BaseRecording, BaseRecordingSegment
    from spikeinterface.preprocessing import bandpass_filter

    class Segment(BaseRecordingSegment):
        def get_num_samples(self) -> int:
            return block.length

        def get_traces(self, start_frame: int, end_frame: int, channel_indices: Any) -> Array:
            samples = block.read(start_frame, end_frame)[:, columns].astype(np.float32)
            return samples[:, slice(None) if channel_indices is None else channel_indices]

    recording = BaseRecording(block.rate, list(range(len(columns))), "float32")
    recording.add_segment(Segment(sampling_frequency=block.rate))
    return bandpass_filter(recording, freq_min=band[0], freq_max=band[1], dtype="float32")


def _noise(filtered: Sequence[Any], blocks: Sequence[Block]) -> Array:
    """Estimate each channel's noise SD from its median absolute value, which spikes barely move."""
    ends = np.cumsum([block.length for block in blocks])
    pieces = []
    for sample in np.linspace(0, ends[-1], _NOISE_PIECES, endpoint=False).astype(int):
        k = int(np.searchsorted(ends, sample, side="right"))
        start = int(sample - ends[k] + blocks[k].length)
        stop = min(start + round(_PIECE * blocks[k].rate), blocks[k].length)
        pieces.append(np.abs(filtered[k].get_traces(0, start, stop)))
    return np.median(np.concatenate(pieces), axis=0) / _MAD_PER_SD


def threshold_crossings(signal: Signal, multiple: float, band: Sequence[float], job: Job) -> Units:
    """Make a unit of each electrode's negative peaks beyond `multiple` times its noise SD."""
    from spikeinterface.sortingcomponents.peak_detection import detect_peaks

    rate = signal.blocks[0].rate
    if not 0 < band[0] < band[1] < rate / 2:
        raise InputError(
            f"A band of {band[0]:g} to {band[1]:g} Hz does not fit {signal.name}, sampled at "
            f"{rate:g} Hz. Give the raw voltage (.ns5 or .ns6), or another --band."
        )
    columns = np.flatnonzero(signal.channels["electrode"])
    channels = signal.channels.iloc[columns]
    margin, stretch = round(_MARGIN * rate), round(_STRETCH * rate)
    blocks = [block for block in signal.blocks if block.length > 4 * margin]
    if not blocks:
        raise InputError(f"{signal.name} is too short to filter.")
    filtered = [_filtered(block, columns, band) for block in blocks]
    noise = _noise(filtered, blocks)
    live = noise > 1e-4 * noise.max()  # on a flat channel, rounding error would cross
    detection = {"detect_threshold": multiple, "noise_levels": np.where(live, noise, np.inf)}
    detection |= {"peak_sign": "neg", "exclude_sweep_ms": _DEAD_TIME_MS}
    serial = {"n_jobs": 1, "chunk_duration": "1s", "progress_bar": False}
    rows, times = [], []
    with progress("Detecting spikes", sum(block.length for block in blocks)) as advance:
        for block, recording in zip(blocks, filtered, strict=True):
            for start in range(0, block.length, stretch):
                first, stop = max(start - margin, 0), min(start + stretch, block.length)
                part = recording.frame_slice(first, min(stop + margin, block.length))
                peaks = detect_peaks(part, "by_channel", dict(detection), job_kwargs=serial)
                samples = peaks["sample_index"] + first
                own = (samples >= start) & (samples < stop)
                rows.append(peaks["channel_index"][own])
                times.append(block.start + samples[own] / block.rate)
                advance(stop - start)
    job.note(
        f"Units are threshold crossings of {signal.name}: negative peaks beyond {multiple:g} noise "
        f"SD, after a band-pass of {band[0]:g} to {band[1]:g} Hz."
    )
    table = channels[["channel"]].assign(
        sorting="unsorted", threshold_uv=-multiple * noise * channels["gain"].abs() * 1e6
    )
    trains = split_by(np.concatenate(rows), np.concatenate(times), len(table))
    spans = np.array([(block.start, block.stop) for block in blocks])
    return Units(
        table.reset_index(drop=True), trains, resolution=1 / rate, observed=[spans] * len(table)
    )

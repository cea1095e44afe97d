"""Small simulated Blackrock files, written from the format's specification, and shared checks."""

import struct
import warnings
from itertools import count

import numpy as np
import pynwb
import pytest

import nwbfi

METADATA = {
    "session_description": "A test",
    "session_start_time": "2020-01-01T10:00:00+01:00",
    "subject": {"subject_id": "007", "species": "Macaca mulatta", "sex": "M", "age": "P7Y"},
}


@pytest.fixture
def metadata():
    return METADATA


@pytest.fixture
def convert(tmp_path):
    """Convert with the least metadata and any further keys, and return the file's path."""
    numbers = count()

    def run(inputs, keys=None, **options):
        output = tmp_path / f"converted{next(numbers)}.nwb"
        return nwbfi.convert(inputs, output, METADATA | (keys or {}), **options).path

    return run


@pytest.fixture
def problems():
    """List what the schema's validator and DANDI's critical checks find in a file."""
    from nwbinspector import Importance, inspect_nwbfile, load_config

    def check(path):
        with warnings.catch_warnings(action="ignore"):
            found = inspect_nwbfile(
                path,
                config=load_config("dandi"),
                importance_threshold=Importance.CRITICAL,
                skip_validate=True,
            )
            return [*pynwb.validate(path=path), *found]

    return check


def _date(minute):
    return struct.pack("<8H", 2020, 1, 3, 1, 10, minute, 0, 0)


@pytest.fixture
def nev(tmp_path):
    """Write packets of (tick, channel, class), or (tick, 0, reason, word), to a NEV file."""

    def write(packets, name="rec", version=(2, 3), resolution=30_000, minute=0):
        channels = sorted({p[1] for p in packets if 0 < p[1] < 5000})
        tick = "Q" if version >= (3, 0) else "I"
        raw = (b"BREVENTS" if tick == "Q" else b"NEURALEV") + bytes(version)
        size = struct.calcsize(f"<{tick}HBB") + 32
        raw += struct.pack("<HIIII", 1, 336 + 32 * len(channels), size, resolution, 30_000)
        raw += _date(minute) + bytes(288) + struct.pack("<I", len(channels))
        for channel in channels:
            raw += b"NEUEVWAV" + struct.pack("<HBBHHhhBBH8x", channel, 1, 1, 250, 0, 0, 0, 0, 2, 16)
        for when, channel, kind, *word in packets:
            body = word[0] if word and channel else struct.pack("<H", word[0] if word else when % 7)
            raw += struct.pack(f"<{tick}HBB32s", when, channel, kind, 0, body)
        (path := tmp_path / f"{name}.nev").write_bytes(raw)
        return path

    return write


@pytest.fixture
def nsx(tmp_path):
    """Write blocks of (tick, samples) at 30 kHz and 0.25 uV a step. `ptp` is ns a sample."""

    def write(blocks, name="rec", ptp=0):
        n = blocks[0][1].shape[1]
        raw = (b"BRSMPGRP\3\0" if ptp else b"NEURALCD\2\3") + struct.pack("<I", 314 + 66 * n)
        raw += bytes(272) + struct.pack("<II", 1, 10**9 if ptp else 30_000) + _date(0)
        raw += struct.pack("<I", n)
        for k in range(1, n + 1):
            ranges = (-32764, 32764, -8191, 8191)
            raw += struct.pack("<2sH16sBB4h16s20x", b"CC", k, b"elec%d" % k, 1, k, *ranges, b"uV")
        for tick, samples in blocks:
            if ptp:
                rows = np.ones(
                    len(samples), [("f", "u1"), ("t", "<u8"), ("n", "<u4"), ("s", "<i2", (n,))]
                )
                rows["t"], rows["s"] = tick + np.arange(len(samples)) * ptp, samples
                raw += rows.tobytes()
            else:
                raw += struct.pack("<BII", 1, tick, len(samples)) + samples.astype("<i2").tobytes()
        (path := tmp_path / f"{name}.ns6").write_bytes(raw)
        return path

    return write

"""CED Spike2 files, through neo: waveform channels, WaveMark spikes, events and markers."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from nwbfi.formats.acquisition.through_neo import Source, one_session, read_all
from nwbfi.formats.parts import Job, Recording, reading


def read_spike2(paths: Sequence[Path], job: Job) -> list[Recording]:
    """Read a .smr file, or a .smrx with CED's sonpy. A unit is a channel's marker code."""
    from neo import rawio

    path = one_session(paths, "Spike2")
    wide = path.suffix.lower() == ".smrx"
    with reading(path, "a Spike2 file"):
        reader = (
            rawio.CedRawIO(str(path))
            if wide
            else rawio.Spike2RawIO(str(path), try_signal_grouping=False)
        )
        recording = read_all(Source(reader, path, "Spike2", job), path.stem, by_segment=wide)
    if (units := recording.units) is not None:
        found = [re.fullmatch(r"ch(\d+)#(\d+)", code) for code in units.table["source_id"]]
        if all(found):
            channel, code = np.array([own.groups() for own in found if own], int).T
            units.table = units.table.drop(columns="source_id").assign(
                spike2_channel=channel + 1,
                sort_class=code,
                sorting=np.where(code == 0, "unsorted", "sorted"),
            )
        if not wide:
            units.resolution = float(reader.rescale_spike_timestamp(np.ones(1, int), "float64")[0])
    return [recording]

"""The formats that are told by their path, and the reader of each."""

import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from nwbfi.core.errors import FileError, InputError, listing
from nwbfi.formats import trial_files
from nwbfi.formats.acquisition import named
from nwbfi.formats.acquisition.blackrock import read_blackrock
from nwbfi.formats.acquisition.intan import read_intan
from nwbfi.formats.acquisition.neuralynx import read_neuralynx
from nwbfi.formats.acquisition.openephys import read_openephys
from nwbfi.formats.acquisition.plexon import read_plexon
from nwbfi.formats.acquisition.spike2 import read_spike2
from nwbfi.formats.acquisition.spikeglx import read_spikeglx
from nwbfi.formats.matlab import variables
from nwbfi.formats.parts import Job, Recording, unique_name
from nwbfi.formats.sorters.cellexplorer import is_cellexplorer, read_cellexplorer
from nwbfi.formats.sorters.phy import read_phy
from nwbfi.formats.sorters.spikeinterface_objects import read_objects
from nwbfi.formats.tables.user_tables import split_selector

_TITLES = {
    "blackrock": "Blackrock or Ripple",
    "plexon": "Plexon",
    "spikeglx": "SpikeGLX",
    "openephys": "Open Ephys",
    "intan": "Intan",
    "neuralynx": "Neuralynx",
    "spike2": "Spike2",
    "phy": "Phy or Kilosort",
    "cellexplorer": "CellExplorer",
    "monkeylogic": "MonkeyLogic",
    "bpod": "Bpod",
    "mworks": "MWorks",
    "table": "spike times or counts",
    "object": "SpikeInterface",
}
_ALIASES = {"kilosort": "phy", "ripple": "blackrock", "matlab": "table", "neuroexplorer": "plexon"}
_ALIASES |= {"openephysbinary": "openephys", "openephyslegacy": "openephys"}
_FILES = {
    "blackrock": r".*\.(nev|ns[1-6])",
    "plexon": r".*\.(plx|nex)",
    "spikeglx": r".*\.(ap|lf|nidq|obx)\.(bin|meta)",
    "openephys": r"structure\.oebin|.*\.(continuous|openephys)",
    "intan": r".*\.rh[ds]",
    "neuralynx": r".*\.(ncs|nse|ntt)",
    "spike2": r".*\.smrx?",
    "cellexplorer": r".*\.spikes\.cellinfo\.mat",
    "table": r".*\.(csv|tsv|tab|txt|xlsx|xlsm|xls|mat)(\.(gz|bz2|xz))?",
}
_DEPTH = {"openephys": 4, "spikeglx": 2, "intan": 0, "neuralynx": 0, "cellexplorer": 0}
_SYSTEMS = {
    "blackrock": read_blackrock,
    "spikeglx": read_spikeglx,
    "openephys": read_openephys,
    "intan": read_intan,
    "neuralynx": read_neuralynx,
    "spike2": read_spike2,
}
_SINGLE = {"plexon": read_plexon, "phy": read_phy, "cellexplorer": read_cellexplorer}


def title(kind: str) -> str:
    """Name a format as its users do."""
    return _TITLES.get(kind, kind)


def _files(folder: Path, depth: int) -> Iterator[str]:
    for level in range(depth + 1):
        yield from (path.name for path in folder.glob("*/" * level + "[!.]*"))


def _by_path(path: Path) -> str | None:
    if path.is_dir():
        if (path / "spike_times.npy").is_file():
            return "phy"
        for kind, depth in _DEPTH.items():
            if any(re.fullmatch(_FILES[kind], name, re.IGNORECASE) for name in _files(path, depth)):
                return kind
        return None
    if rig := trial_files.rig_of(path):
        return rig
    if variables.is_matlab(path) and is_cellexplorer(path):
        return "cellexplorer"
    if path.suffix.lower() == ".nev":  # two makers use the suffix
        with path.open("rb") as file:
            if file.read(8) == b"########":
                return "neuralynx"
    return next(
        (k for k, name in _FILES.items() if re.fullmatch(name, path.name, re.IGNORECASE)), None
    )


def kind_of(source: Any, alone: bool, job: Job) -> str:
    """Name an input's format. The job's is for a lone input, and for those that no path tells."""
    if not isinstance(source, Path):
        return "table" if isinstance(source, pd.DataFrame) else "object"
    path, selector = split_selector(source)
    if not path.exists():
        raise FileError(f"There is no file or folder {path}.")
    found = "table" if selector else _by_path(path)
    if job.format is not None:
        stated = re.sub(r"[-_ ]", "", job.format.lower())
        stated = _ALIASES.get(stated, stated)
        if stated not in _TITLES or stated == "object":
            named.check_format(stated, [name for name in _TITLES if name != "object"])
        if found in (None, stated) or alone:
            job.used.add("format")
            return stated
    if found is None:
        raise FileError(
            f"{source} is not a format that nwbfi tells by its path: Blackrock (.nev, .ns1 to "
            ".ns6), Plexon (.plx, .nex), SpikeGLX, Open Ephys, Intan, Neuralynx, Spike2, Phy or "
            "Kilosort, CellExplorer, MonkeyLogic, Bpod, MWorks, or a table (.csv, .tsv, .txt, "
            ".xlsx, .mat). Name any other that neo or SpikeInterface reads with --format, as in "
            "--format tdt."
        )
    return found


def _named_apart(recordings: Sequence[Recording]) -> None:
    """Where sorters' folders have one name, add those of the folders above until they differ."""
    made = {k: r.units.sorted_from for k, r in enumerate(recordings) if r.units}
    folders = {k: own.folder.resolve().parts for k, own in made.items() if own}
    for k, parts in folders.items():
        for depth in range(1, len(parts)):
            if [other[-depth:] for other in folders.values()].count(parts[-depth:]) == 1:
                recordings[k].name = "_".join(parts[-depth:])
                break
    taken: set[str] = set()
    for recording in sorted(recordings, key=lambda recording: recording.system is None):
        recording.name = unique_name(recording.name, taken)
        taken.add(recording.name)


def read_recordings(by_kind: Mapping[str, Sequence[Any]], job: Job) -> list[Recording]:
    """Read acquisition systems, sorters' output and SpikeInterface objects."""
    recordings: list[Recording] = []
    for kind, read in _SYSTEMS.items():
        recordings += read(by_kind[kind], job) if kind in by_kind else []
    for kind, read_one in _SINGLE.items():
        recordings += [read_one(path, job) for path in by_kind.get(kind, ())]
    for kind in (kind for kind in by_kind if kind not in _TITLES):
        recordings += [own for path in by_kind[kind] for own in named.read_named(path, kind, job)]
    recordings += read_objects(by_kind["object"], job) if "object" in by_kind else []
    if len(systems := {recording.system for recording in recordings} - {None}) > 1:
        raise InputError(
            f"Nothing shows that {listing(sorted(map(str, systems)))} share a clock. Convert each "
            "to a file of its own, with the same --trials."
        )
    _named_apart(recordings)
    return recordings

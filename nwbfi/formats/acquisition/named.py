"""Any other format that neo or SpikeInterface reads, by its name."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from nwbfi.core.errors import InputError, unknown
from nwbfi.formats.acquisition.through_neo import Source, read_all
from nwbfi.formats.parts import Job, Recording, reading
from nwbfi.formats.sorters.spikeinterface_objects import read_objects

_NOT_OFFERED = {
    "klusta": "its reader runs the .prm file as Python",
    "shybrid": "its reader runs the probe file as Python",
    "plexon2": "its reader downloads a library and runs it",
    "ibl": "its reader is for a server, not a file",
    "nwb": "it is NWB already",
    "zarr": "its reader may unpickle what the folder holds",
    "bids": "it is a folder of NWB files",
    "binaryfolder": "its reader loads the classes that the folder names",
}
_NOT_FORMATS = ("event", "analyzer", "array", "files", "timeseries")


def _of_neo() -> dict[str, Any]:
    from neo.rawio import rawiolist

    return {kind.__name__.removesuffix("RawIO").lower(): kind for kind in rawiolist}


def _of_spikeinterface() -> dict[str, Callable[..., Any]]:
    from spikeinterface import extractors

    names = [n for n in dir(extractors) if n.startswith("read_") and not n.endswith(_NOT_FORMATS)]
    found = {name[5:].replace("_", ""): getattr(extractors, name) for name in names}
    return {name.removesuffix("sorting"): read for name, read in found.items()} | found


def _why_not(name: str) -> str | None:
    return next((why for start, why in _NOT_OFFERED.items() if name.startswith(start)), None)


def check_format(name: str, own: Sequence[str]) -> None:
    """Refuse a format that no library has, or whose reader would run what it reads."""
    if why := _why_not(name):
        raise InputError(
            f"--format {name} is not offered: {why}. If you trust the files, open them with "
            "SpikeInterface, and pass the object to nwbfi.convert."
        )
    if name not in _of_neo() and name not in _of_spikeinterface():
        names = [n for n in {*own, *_of_neo(), *_of_spikeinterface()} if not _why_not(n)]
        hint = str(unknown("format", name, names)).partition(" Available")[0]
        raise InputError(f"{hint} Available: {', '.join(sorted(names))}.")


def _typed(value: Any) -> Any:
    """The metadata's values come as text."""
    if isinstance(value, list):
        return [_typed(item) for item in value]
    for kind in (int, float) if isinstance(value, str) else ():
        try:
            return kind(value)
        except ValueError:
            continue
    return (
        {"true": True, "false": False}.get(value.lower(), value)
        if isinstance(value, str)
        else value
    )


def _opened(read: Callable[..., Any], path: Path, name: str, job: Job) -> Any:
    try:
        return read(str(path), **{key: _typed(value) for key, value in job.format_options.items()})
    except TypeError as error:
        if "argument" not in str(error):
            raise
        raise InputError(
            f"The reader of {name} needs other options ({error}). Give them in the metadata, as in "
            "'format_options: {sampling_frequency: 30000}'."
        ) from None


def read_named(path: Path, name: str, job: Job) -> list[Recording]:
    """Read with neo, which gives spikes and events as well as signals, or else SpikeInterface."""
    with reading(path, f"the format {name}"):
        if (kind := _of_neo().get(name)) is not None:
            source = Source(_opened(kind, path, name, job), path, name, job)
            return [read_all(source, path.stem)]
        loaded = _opened(_of_spikeinterface()[name], path, name, job)
        recordings = read_objects(list(loaded) if isinstance(loaded, tuple) else [loaded], job)
    for recording in recordings:
        recording.name = path.stem
    return recordings

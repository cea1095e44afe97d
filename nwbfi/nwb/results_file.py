"""A self-contained NWB file of results: the source's subject and tables, but none of its data."""

import io
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from nwbfi.core.errors import FileError
from nwbfi.core.result import Result, storable_table, to_json
from nwbfi.core.session import Session, store_of
from nwbfi.core.session_views import with_series
from nwbfi.nwb import appending, opening, transaction
from nwbfi.nwb.appending import CARRIED, ORIGIN, carried_name, fingerprint
from nwbfi.nwb.nodes import find, text_at
from nwbfi.nwb.skeleton import new_nwbfile
from nwbfi.nwb.typed import Writer, safe_name, with_text

_SCRIPT = "nwbfi results file"
_ASSET = ("dandiset", "version", "asset_id", "digest")


def check_target(path: Path) -> bool:
    """Return whether a results file is already at the path, and refuse any other file there."""
    if not path.exists():
        if not path.parent.is_dir():
            raise FileError(f"There is no folder {path.parent}. Create it, or choose another path.")
        return False
    try:
        with opening.open_local(path) as root:
            ours = text_at(root, "general/source_script") == _SCRIPT
    except FileError as error:
        raise FileError(f"{path} already exists, and is not overwritten. {error}") from None
    if not ours:
        raise FileError(
            f"{path} already exists and is not a results file, so it is not overwritten. Choose "
            "another name, or use --append to store the result in its source."
        )
    return True


def _carry(writer: Writer, result: Result, session: Session) -> None:
    """Copy the tables that a result refers to, unless the file has them."""
    source = result.provenance.source
    session = with_series(session, source.get("series_path"))
    for which in ("units", "trials"):
        if f"{which}_path" not in source:
            continue
        name = carried_name(which, source)
        if find(writer.file, f"{CARRIED}/{name}") is not None:
            continue
        here = session.source
        if which == "trials":
            label = source["trials_path"].removeprefix("intervals/")
            here |= store_of(session).interval_source(label) if label in session.intervals else {}
        if fingerprint(which, here) != fingerprint(which, source):
            raise FileError(
                f"{here.get('location')} does not hold the {which} that the result was computed"
                " from."
            )
        table = with_text(session.units) if which == "units" else session.intervals[label]
        module = writer.file.get(CARRIED)
        if module is None:
            description = (
                "The units and trials that the results refer to, without their spike times"
            )
            module = writer.group(
                writer.file["processing"],
                "nwbfi_source",
                "ProcessingModule",
                description=description,
            )
        columns: dict[str, tuple] = {}
        for column, values in storable_table(table).items():
            columns[safe_name(column, columns)] = (values, f"The source's {column}")
        description = f"The source's {which}. {ORIGIN}{to_json(fingerprint(which, source))}"
        writer.table(
            module, name, columns, np.asarray(table.index, np.int64), description=description
        )


def derived_nwbfile(session: Session | None, contents: str) -> Any:
    """Start an NWBFile with a recording's subject and start time, for what was made from it."""
    metadata = session.metadata if session else {}
    if "session_start_time" not in metadata:
        metadata["session_start_time"] = datetime.now(UTC)
        metadata["session_description"] = "The start time is when this file was made."
    metadata["session_description"] = (
        f"{contents}. {metadata.get('session_description', '')}".strip()
    )
    nwbfile = new_nwbfile(metadata)
    if session is not None and "asset_id" in session.source:
        facts = [f"{key} {session.source[key]}" for key in _ASSET if key in session.source]
        nwbfile.notes = f"Derived from {session.source['location']} ({', '.join(facts)})."
    return nwbfile


def write_nwbfile(path: Path, nwbfile: Any) -> None:
    """Write a small NWBFile, in memory first: HDF5 does not survive running out of space."""
    import pynwb

    buffer = io.BytesIO()
    with pynwb.NWBHDF5IO(file=h5py.File(buffer, "w"), mode="w") as file:
        file.write(nwbfile)
    path.write_bytes(buffer.getvalue())


@contextmanager
def saving(
    path: Path, named: Mapping[str, Result], session: Session | None, replace: bool
) -> Iterator[None]:
    """Create a results file, or add to one of the same source, if the block ends well."""

    def carry(writer: Writer) -> None:
        if session is not None:
            for result in named.values():
                _carry(writer, result, session)

    if check_target(path):
        with appending.storing(path, named, replace, carry):
            yield
        return
    with transaction.creating(path) as scratch:
        nwbfile = derived_nwbfile(session, "nwbfi results")
        nwbfile.source_script, nwbfile.source_script_file_name = _SCRIPT, "nwbfi"
        write_nwbfile(scratch, nwbfile)
        with appending.storing(scratch, named, replace, carry):
            pass
        yield

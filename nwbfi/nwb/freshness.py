"""Whether a recording still gives the values that a result was computed from."""

from collections.abc import Mapping
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

from nwbfi.core.calls import records_in
from nwbfi.core.errors import FileError, InputError, silenced
from nwbfi.core.replay import changed_parts
from nwbfi.core.result import Result
from nwbfi.core.session import Session
from nwbfi.nwb import opening
from nwbfi.nwb.reader import NwbStore, Opener, choices_of


def same_recording(source: Mapping[str, Any], other: Mapping[str, Any]) -> bool:
    """Return whether two sources are one file, or copies of it."""
    keys = ("identifier", "object_id")
    return "identifier" in source and all(source.get(key) == other.get(key) for key in keys)


def opener_of(path: Path) -> Opener:
    """Return how to open a local file."""
    return partial(opening.open_local, path)


def current_session(source: Mapping[str, Any], nearer: Opener | None = None) -> Session | None:
    """Read a recording afresh: through `nearer` if that is it, or else at its local path."""
    location = str(source.get("location", ""))
    openers = [nearer] if nearer else []
    if Path(location).is_absolute() and Path(location).exists():
        openers.append(opener_of(Path(location)))
    for opener in openers:
        with suppress(FileError, InputError), silenced():
            session = Session(NwbStore(opener, {"location": location}, **choices_of(source)))
            if same_recording(source, session.source):
                return session
    return None


def changes_since(result: Result, nearer: Opener | None = None) -> list[str]:
    """Name what a result used that has changed. A recording that is out of reach is not checked."""
    changed: list[str] = []
    for record in records_in(result.provenance.call):
        source = record.get("source", {})
        if "identifier" in source and (session := current_session(source, nearer)):
            changed += changed_parts(record, session)
    return list(dict.fromkeys(changed))


def check_current(named: Mapping[str, Result], nearer: Opener | None = None) -> None:
    """Refuse results that their recordings no longer give."""
    for name, result in named.items():
        if changed := changes_since(result, nearer):
            raise FileError(
                f"The result {name!r} is out of date: its recording has changed since it was "
                f"computed, and no longer gives {' or '.join(changed[:4])} that it used. Read the "
                "file again, and repeat the analysis."
            )

"""The metadata template, filled with what a session's files already say."""

import json
import re
from collections.abc import Iterator, Sequence
from datetime import datetime
from pathlib import Path
from typing import Any

from nwbfi.conversion import inputs as readers
from nwbfi.conversion import merging
from nwbfi.core.errors import InputError, listing, plural, silenced
from nwbfi.formats.metadata import TEMPLATE, read_metadata
from nwbfi.formats.parts import Job


def _read(sources: Sequence[Path], format: str | None) -> readers.Inputs:
    """Read without a pass through the signals. Of a clock that was reset, take the first part."""
    job = Job(segment=1, allow_truncated=True, format=format, headers_only=True)
    with silenced(), job.open_files:
        return readers.read_inputs(sources, None, read_metadata(None, []), job)


def _filled(text: str, key: str, value: Any) -> str:
    advice = ""
    if isinstance(value, datetime):
        advice = "" if value.tzinfo else "  # the rig's local time: add its zone, such as -04:00"
        typed = value.isoformat(timespec="seconds")
    else:
        typed = json.dumps([value] if key == "experimenter" else value)
    line = re.compile(rf"^(?:# )?( *){key}:.*$", re.MULTILINE)
    return line.sub(lambda found: f"{found[1]}{key}: {typed}{advice}", text, count=1)


def _seen(found: readers.Inputs) -> Iterator[str]:
    """Describe what the optional sections can refer to."""
    yield from found.lines
    for recording in found.recordings:
        wired = {c for s in recording.signals for c in s.channels.query("electrode")["channel"]}
        if channels := sorted({*wired, *recording.electrodes.index}):
            span = f"{channels[0]}-{channels[-1]}"
            yield f"For arrays: {recording.name} has {plural(len(channels), 'channel')}, {span}"
    for name, table in merging.all_events(found.recordings).items():
        counts = table["code"].value_counts().sort_index() if "code" in table else {}
        codes = ", ".join(f"{code} (x{n})" for code, n in list(counts.items())[:40])
        yield f"For trial_codes or clock: {name}, {plural(len(table), 'event')}. {codes}"
    if found.trials is not None and len(found.trials.table):
        yield f"{plural(len(found.trials.table), 'trial')}: {listing(found.trials.table, 40)}"


def filled_template(sources: Sequence[Path], output: Path | None, format: str | None) -> str:
    """Return the template. Facts from the recording come before those from a rig."""
    text = TEMPLATE.read_text(encoding="utf-8")
    if not sources:
        if format is not None:
            raise InputError("--format has no effect without an input.")
        return text
    readers.check_files(sources, [], [output.expanduser()] if output else [])
    found = _read(sources, format)
    facts = {"session_id": next((r.name for r in found.recordings if r.system), None)}
    if len(sources) == 1 or facts["session_id"] is None:
        facts["session_id"] = sources[0].resolve().name.partition(".")[0].replace("\\", "_")
    facts |= found.trials.facts if found.trials else {}
    for recording in reversed(found.recordings):
        facts |= recording.facts
    for key, value in facts.items():
        text = _filled(text, key, value) if value else text
    seen = ["".join(c if c.isprintable() else " " for c in line).strip() for line in _seen(found)]
    return "\n".join([text, "## Found in the inputs", *(f"## {line}" for line in seen), ""])

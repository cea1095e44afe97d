"""Making a result's inputs again, and calling its analysis on them."""

from collections.abc import Mapping
from contextlib import nullcontext
from pathlib import Path
from typing import Any

import nwbfi
from nwbfi.core import catalogue, replay
from nwbfi.core.checks import registry
from nwbfi.core.encoding import Record, decode
from nwbfi.core.errors import FileError, InputError, NwbfiError, listing, silenced
from nwbfi.core.labels import overlaid
from nwbfi.core.result import Result, with_provenance
from nwbfi.core.session import Session
from nwbfi.nwb.freshness import current_session, same_recording
from nwbfi.nwb.reader import choices_of
from nwbfi.remote.addresses import is_remote
from nwbfi.repeating.older import call_from_parameters

# A file names the function that made an input. Only these are ever called.
_MAKERS = ("Shapes", "read_shapes")


class CannotRepeat(NwbfiError):
    """Something that a result was made from is out of reach. The message says what."""


class Repeater:
    """Repeats results. `places` are files that may be their recordings, tried before the record's.

    Attributes
    ----------
    changed : list of str
        The inputs of the last result that are not what they were.
    """

    def __init__(self, *places: Any) -> None:
        self._places = places
        self._sessions: dict[tuple[Any, ...], Session] = {}
        self.changed: list[str] = []

    def _read(self, source: Mapping[str, Any]) -> Session:
        location = str(source.get("location", ""))
        if "identifier" not in source:
            raise CannotRepeat("it was not made from a file")
        # The archive is the one host that a file can send us to.
        archived = [location] if location.upper().startswith("DANDI:") else []
        for place in [*self._places, *archived]:
            try:
                session = nwbfi.read(place, **choices_of(source))
            except (FileError, InputError):
                continue
            if same_recording(source, session.source):
                return session
        if (found := current_session(source)) is not None:
            return found
        why = "is remote" if is_remote(location) else "is not on this computer, or has moved"
        if Path(location).is_file():
            why = "has changed into another recording"
        raise CannotRepeat(f"its recording {location} {why}. Name the recording with --source")

    def _session(self, record: Record) -> Session:
        source = record["source"]
        key = tuple(
            source.get(part) for part in ("identifier", "object_id", "units_path", "series_path")
        )
        key += (registry.is_on(registry.FIRST_RELEASE),)  # which reads tables in another way
        if key not in self._sessions:
            self._sessions[key] = self._read(source)
        now = self._sessions[key].source
        if source.get("units_digest") != now.get("units_digest") and "digests" not in record:
            self.changed.append("the same units")
        self.changed += replay.changed_parts(record, self._sessions[key])
        return self._sessions[key]

    def _each(self, arguments: Mapping[str, Any]) -> dict[str, Any]:
        return {name: decode(value, self._input) for name, value in arguments.items()}

    def _input(self, record: Record) -> Any:
        if "then" in record:
            return self._input(record["then"])
        match record["$"]:
            case "responses" | "trials":
                return replay.as_given(record, replay.counted_again(record, self._session(record)))
            case "session":
                return replay.edited(record, self._session(record))
            case "all_series":
                return self._session(record).series
            case "series":
                return self._session(record).series[record["path"]]
            case "tables":
                return self._session(record).tables[record["path"]]
            case "result":
                return self._relabelled(self._called(record["call"]), record)
            case "made" if record["function"] in _MAKERS:
                return getattr(nwbfi, record["function"])(**self._each(record["arguments"]))
            case "read_bold":
                return replay.as_given(record, nwbfi.read_bold(**replay.options_of(record)))
            case "lost":
                raise CannotRepeat(f"it was made from {record['what']}")
        raise CannotRepeat("it was made by a later version of nwbfi")

    def _relabelled(self, result: Result, record: Record) -> Result:
        """Give a result the labels that were used of it, which a script may have added."""
        if "labels" not in record:
            return result
        if record["digests"]:
            self._session(record)
        return with_provenance(result, labels=overlaid(result.provenance.labels, record["labels"]))

    def _called(self, call: Mapping[str, Any] | None, **changes: Any) -> Result:
        if call is None:
            raise CannotRepeat("it does not record its call")
        declared = catalogue.find(call["function"])
        if declared is None:
            raise CannotRepeat(f"no installed package declares {call['function']!r}")
        if absent := call["arguments"].keys() - declared.parameters.keys():
            raise CannotRepeat(f"{declared.name} has no option {listing(sorted(absent))}")
        if declared.name == "study_summary":
            changes["workers"] = 1
        with registry.skip_checks(*registry.CHECKS.keys() & set(call.get("skip_checks", ()))):
            return declared(**{**declared.formerly, **self._each(call["arguments"]), **changes})

    def repeat(self, result: Result, **changes: Any) -> Result:
        """Compute a result again, with `changes` to its arguments."""
        made, self.changed = result.provenance, []
        call = made.call or call_from_parameters(
            result.kind, made.parameters, made.source, made.seed
        )
        with silenced(), nullcontext() if made.call else registry.as_first_release():
            try:
                again = self._called(call, **changes)
            except FileError as error:
                raise CannotRepeat(str(error).rstrip(".")) from None
        if made.call is None:
            _check_nothing_was_dropped_by_hand(result, again)
        return again


def _check_nothing_was_dropped_by_hand(result: Result, again: Result) -> None:
    reasons = set(result.provenance.drop_log["reason"]) - set(again.provenance.drop_log["reason"])
    # Fewer units can bring back a stimulus level, but nothing else that was dropped.
    if by_hand := [reason for reason in reasons if not reason.startswith("too few trials")]:
        raise CannotRepeat(f"a script dropped part of a recording ({listing(by_hand)})")

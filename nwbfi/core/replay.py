"""Reading a call's inputs from a session again: to use them, or to see whether they changed."""

from collections.abc import Iterator
from typing import Any

from nwbfi.core.calls import column_digests
from nwbfi.core.digests import digest
from nwbfi.core.edits import apply_edits
from nwbfi.core.encoding import Record, decode
from nwbfi.core.errors import InputError, silenced
from nwbfi.core.origin import series_digest
from nwbfi.core.outside import Outside, WithOutside, without_outside
from nwbfi.core.responses import Responses, history_of
from nwbfi.core.session import Session, session_tables, session_trials, spikes_digest, store_of


def _no_origin(record: Record) -> Any:
    raise InputError(f"An option cannot be a {record['$']}.")


def options_of(record: Record) -> dict[str, Any]:
    """Return the options that made some responses."""
    return {name: decode(value, _no_origin) for name, value in record["options"].items()}


def _as_opened(record: Record, session: Session) -> Session:
    """Return a new session on the same data, with the outside table that the record's had."""
    store: Any = without_outside(store_of(session))
    if "outside_trials" in record:
        store = WithOutside(store, Outside.of_record(record["outside_trials"]))
    return Session(store)


def edited(record: Record, session: Session) -> Session:
    """Return a new session on the same data, with the edits that the record's had."""
    copy, edits = _as_opened(record, session), record.get("session_edits", {})
    table = record.get("options", {}).get("table")
    _, tables = session_tables(copy, table, trials="trials" in edits, units="units" in edits)
    apply_edits(tables, edits)
    return copy


def counted_again(record: Record, session: Session) -> Responses:
    """Take responses from a session as they were first taken."""
    session, options = edited(record, session), options_of(record)
    if record["$"] == "trials":
        return session_trials(session, options.get("table"), options.get("where"))
    return session.responses(**options)


def as_given(record: Record, responses: Responses) -> Responses:
    """Do to fresh responses what a script did before it analysed them."""
    for what, ids, reason in record.get("dropped", []):
        if what == "trial":
            responses = responses.drop_trials(responses.trials.index.isin(ids), reason)
        else:
            responses = responses.drop_units(responses.units.index.isin(ids), reason)
    if record.get("merged"):
        responses = responses.whole_window()
    apply_edits({"trials": responses.trials, "units": responses.units}, record.get("edits", {}))
    return responses


def _digest_now(part: str, record: Record, session: Session) -> str | None:
    what, _, name = part.partition("/")
    if what in ("trials", "units"):
        table = record.get("options", {}).get("table")
        stored, _ = session_tables(
            _as_opened(record, session), table, trials=what == "trials", units=what == "units"
        )
        return column_digests(stored, [name]).get(part)
    if what == "series":
        return series_digest(session.series[name])
    if what == "tables":
        return digest(session.tables[name])
    if what == "spikes":
        return spikes_digest(session, record["unit_ids"])
    origin, _, _ = history_of(counted_again(record, session))
    return origin.digest if origin else None


def _in_words(part: str, record: Record) -> str:
    what, _, name = part.partition("/")
    if name:
        noun = {"trials": "trial column", "units": "unit column", "tables": "table"}.get(what, what)
        return f"the {noun} {name!r}"
    if what == "spikes":
        return "the spike times"
    return "the selected trials" if record["$"] == "trials" else "the responses"


def changed_parts(record: Record, session: Session) -> Iterator[str]:
    """Name each part of an input that a freshly read session no longer gives."""
    for part, expected in record.get("digests", {}).items():
        try:
            with silenced():
                same = _digest_now(part, record, session) == expected
        except ValueError:  # it cannot even be read as it was, or the edits no longer fit
            same = False
        if not same:
            yield _in_words(part, record)

"""The record of an analysis's call: its arguments, with the origin and digests of its data.

An input that comes from a file has a ``source``, which identifies the file, and ``digests`` of the
parts that were used. `nwbfi.core.replay` reads the same parts again.
"""

import json
import re
from collections.abc import Container, Iterable, Iterator, Mapping
from typing import Any

import pandas as pd

from nwbfi.core import edits
from nwbfi.core.digests import digest
from nwbfi.core.encoding import Record, encode, lost
from nwbfi.core.labels import columns_of
from nwbfi.core.linked import linked_columns, names_a_region
from nwbfi.core.on_demand import OnDemand
from nwbfi.core.origin import MARK, MadeBy, Stored, StoredSeries, Tables, series_digest
from nwbfi.core.outside import Outside, outside_of
from nwbfi.core.responses import Responses, digest_of, history_of, shape_of
from nwbfi.core.result import Result, label_names, plain
from nwbfi.core.session import Session, session_tables, spikes_digest, store_of
from nwbfi.core.usage import SPIKES

# These decide which spikes are counted, whether or not an option names them.
_ALWAYS = ("start_time", "stop_time", "snr")


class _Everything:
    def __contains__(self, name: object) -> bool:
        return True


EVERYTHING = _Everything()


def _texts(value: Any) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, Mapping | list):
        for item in value.values() if isinstance(value, Mapping) else value:
            yield from _texts(item)


def names_in(result: Result, read: Iterable[str]) -> set[str]:
    """Return every name that may be a column which a result depends on."""
    names = {*read, *result.quantities}
    for text in _texts(result.provenance.parameters):
        names |= {text, *re.findall(r"\w+", text), *re.findall(r"`([^`]*)`", text)}
    return names


def column_digests(tables: Tables, used: Container[str]) -> dict[str, str]:
    """Fingerprint the used columns, by names such as "trials/contrast"."""
    digests = {}
    for which, table in tables.items():
        names = used if isinstance(used, set | list) else ()
        linked = linked_columns(table, read=any(names_a_region(table, name) for name in names))
        for name, values in [*linked.items(), *table.items()]:
            if name in used:
                digests[f"{which}/{name}"] = digest(values)
    return digests


class _Recorder:
    """Writes the inputs of one result. `used` holds the columns and series that it depends on."""

    def __init__(self, result: Result, used: Container[str]) -> None:
        self.result, self.used = result, used
        self.replayed = {*used, *_ALWAYS} if isinstance(used, set) else used

    def encode(self, value: Any) -> Any:
        return encode(value, self._special)

    def _special(self, value: Any) -> Record | None:
        if isinstance(value, Responses):
            return self._responses(value)
        if isinstance(value, Session):
            return self._session(value)
        if isinstance(value, Result):
            return self._result(value)
        if isinstance(value, OnDemand):
            return self._all_series(value)
        if isinstance(value, StoredSeries) and value.origin:
            return _in_file("series", value.origin, series_digest(value))
        if isinstance(value, pd.DataFrame) and isinstance(value.attrs.get(MARK), Stored):
            unchanged = digest(value) == value.attrs[MARK].digest
            return _in_file("tables", value.attrs[MARK], digest(value)) if unchanged else None
        if isinstance(made := getattr(value, "made_by", None), MadeBy):
            return {"$": "made", "function": made.function, "arguments": self.each(made.arguments)}
        return None

    def each(self, arguments: Mapping[str, Any]) -> dict[str, Any]:
        return {name: self.encode(value) for name, value in arguments.items()}

    def _result(self, result: Result) -> Record:
        """Record an earlier result, and those of its labels that were used, as for groups."""
        made, shown = result.provenance, label_names(result)
        record = {"$": "result", "kind": result.kind, "call": made.call}
        columns = columns_of(made.labels).items()
        used = [one for name, one in columns if shown[name] in self.used or name in self.used]
        if not used or made.labels is None:
            return record
        return record | {
            "source": made.source,
            "labels": {"unit_ids": made.labels["unit_ids"], "columns": used},
            "digests": {f"units/{one['name']}": one["digest"] for one in used if "digest" in one},
        }

    def _stored_columns(self, stored: Tables, *stages: edits.Edits) -> dict[str, str]:
        # A column that a script made may come from any of the stored ones.
        return column_digests(stored, EVERYTHING if any(stages) else self.used)

    def _responses(self, responses: Responses) -> Record:
        tables = {"trials": responses.trials, "units": responses.units}
        origin, dropped, intact = history_of(responses)
        if origin is None:
            columns = column_digests(tables, self.used)
            return lost("responses made from arrays", digest_of(responses), columns)
        before = edits.edits_between(origin.stored, origin.in_session, self.replayed)
        after = edits.edits_between(origin.made, tables, self.used) if intact else {}
        record = {
            "$": origin.maker,
            "source": plain(responses.source),
            "options": self.each(origin.options),
            "digests": {
                "values": origin.digest,
                **self._stored_columns(origin.stored, before, after),
            },
            "session_edits": before,
            "dropped": plain(dropped),
            "merged": shape_of(responses)[2] < origin.n_bins,
            "edits": after,
        }
        record |= self._outside(origin.outside)
        if isinstance(self.used, set) and SPIKES in self.used and origin.link.session is not None:
            record["unit_ids"] = ids = plain(responses.units.index)
            record["digests"]["spikes"] = spikes_digest(origin.link.session, ids)
        if not intact:
            record["then"] = lost("responses that a script replaced", digest_of(responses))
        return record

    def _session(self, session: Session) -> Record:
        ids = self.result.provenance.unit_ids
        reads_spikes = bool(ids) and SPIKES in self.used
        with_trials = bool(self.result.provenance.trial_ids)
        stored, now = session_tables(session, None, trials=with_trials, units=bool(ids))
        changed = edits.edits_between(stored, now, self.replayed)
        record = {"$": "session", "source": plain(session.source), "session_edits": changed}
        digests = self._stored_columns(stored, changed)
        if reads_spikes:
            record["unit_ids"] = list(ids)
            digests["spikes"] = spikes_digest(session, ids)
        for path, series in vars(session).get("series", _NO_SERIES).loaded.items():
            if path in self.used:
                digests[f"series/{path}"] = series.origin.digest
        return record | {"digests": digests} | self._outside(outside_of(store_of(session)))

    def _outside(self, outside: Outside | None) -> Record:
        """Keep a table from outside the file, which may have changed or gone by the next check."""
        return {} if outside is None else {"outside_trials": outside.record(self.replayed)}

    def _all_series(self, series: OnDemand) -> Record:
        read = {path: one for path, one in series.loaded.items() if path in self.used}
        if not all(isinstance(one, StoredSeries) for one in read.values()):
            return lost("a session's tables")
        record: Record = {"$": "all_series", "source": plain(series.source), "digests": {}}
        for one in read.values():
            own = _in_file("series", one.origin, series_digest(one))
            record["digests"] |= own["digests"]
            if "then" in own:
                record["then"] = own["then"]
        return record


_NO_SERIES = OnDemand("time series", [], str, {})


def _in_file(what: str, origin: Stored, digest_now: str) -> Record:
    record = {
        "$": what,
        "source": plain(origin.source),
        "path": origin.path,
        "digests": {f"{what}/{origin.path}": origin.digest},
    }
    if digest_now != origin.digest:
        record["then"] = lost("a series that a script changed", digest_now)
    return record


def record_call(
    function: str, arguments: Mapping[str, Any], result: Result, used: Container[str]
) -> Record:
    """Record how a result was asked for."""
    return {"function": function, "arguments": _Recorder(result, used).each(arguments)}


def records_in(value: Any) -> Iterator[Record]:
    """Yield every record in a call, with those of the results that it was given."""
    if isinstance(value, dict):
        if "$" in value:
            yield value
        if value.get("$") in ("table", "column", "array"):
            return
        value = [
            item for key, item in value.items() if not key.endswith(("edits", "outside_trials"))
        ]
    for item in value if isinstance(value, list) else ():
        yield from records_in(item)


def digest_of_call(call: Record) -> str:
    """Fingerprint all the data of a call, wherever its files are."""
    ignored = ("source", "options", "call", "arguments", "items")
    data = [
        {key: item for key, item in record.items() if key not in ignored}
        for record in records_in(call)
        if record["$"] not in ("tuple", "mapping", "number", "path")
    ]
    return digest(json.dumps(data, sort_keys=True))


def edits_in(call: Record) -> dict[str, str]:
    """Say in words which columns a script edited on the way to a result."""
    said: dict[str, str] = {}
    for record in records_in(call):
        said |= edits.in_words(record.get("session_edits", {}), record.get("edits", {}))
    return said

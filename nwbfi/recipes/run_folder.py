"""The folder of a run: a results file per recording, the combined tables, and what is done.

``.nwbfi`` holds a record per recording. An old results file is removed first, then the record is
written, then the new results file, each in one step. So wherever a run is killed, a results file
that exists is the one that its record describes.
"""

import csv
import hashlib
import io
import json
import re
from collections import Counter
from collections.abc import Container, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path

import pandas as pd

from nwbfi.core.errors import FileError
from nwbfi.core.export import write_csv
from nwbfi.formats.exports import MARK, results_name, safe_part
from nwbfi.nwb import freshness, locking
from nwbfi.nwb.folders import BOOKS
from nwbfi.nwb.transaction import creating
from nwbfi.recipes.inputs import Input
from nwbfi.recipes.job import Failure, Outcome
from nwbfi.sources import load_results

FAILURES = "failures"
WARNINGS = "nwbfi-warnings.log"


@dataclass
class Record:
    """What was done with one recording."""

    name: str
    key: str
    recipe: str
    stamp: str
    digest: str = ""  # of its results file; empty if there is none
    failures: list[Failure] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    appended: list[str] = field(default_factory=list)  # fingerprints of results put in the source
    strict_stamp: str = ""
    trials_stamp: str = ""


def _lines(text: str) -> Iterator[str]:
    """Yield the lines with their ends, and with no copy of the whole text."""
    return (line[0] for line in re.finditer(r".*\n|.+", text))


def _write(path: Path, contents: bytes, overwrite: bool = True) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    with creating(path, overwrite) as scratch:
        scratch.write_bytes(contents)


def _digest(contents: bytes) -> str:
    return hashlib.sha256(contents).hexdigest() if contents else ""


def _inert(text: str) -> str:
    """Return a cell as `write_csv` would write it."""
    write_csv(pd.DataFrame({"cell": [text]}), written := io.StringIO())
    return list(csv.reader(io.StringIO(written.getvalue())))[1][0]


def named(inputs: Sequence[Input], known: Mapping[str, str]) -> dict[str, Input]:
    """Name each recording by the shortest end of its path that is its own, unless it is `known`."""

    def end(one: Input, depth: int) -> str:
        return "/".join(map(safe_part, one.parts[-depth:]))

    def slot(name: str) -> str:
        return results_name(name).casefold()

    names = dict(known)
    new = [one for one in inputs if one.key not in names]
    taken = set(map(slot, names.values()))
    for extra in range(max((len(one.parts) for one in new), default=0)):
        tried = {one.key: end(one, one.n_shown + extra) for one in new if one.key not in names}
        uses = Counter(map(slot, tried.values()))
        free = {k: n for k, n in tried.items() if uses[slot(n)] == 1 and slot(n) not in taken}
        names |= free
        taken |= set(map(slot, free.values()))
    for one in new:  # paths that differ only in case or in their ending
        names.setdefault(one.key, f"{_digest(one.key.encode(errors='replace'))[:8]}/{end(one, 1)}")
    return {names[one.key]: one for one in inputs}


class RunFolder:
    """Only the process that leads a run writes here, and only one run at a time."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.records: dict[str, Record] = {}
        for file in (path / BOOKS).glob("*.record"):
            try:
                record = Record(**json.loads(file.read_bytes()))
                record.failures = [Failure(*failure) for failure in record.failures]
            except (ValueError, TypeError):
                continue  # damaged, so the recording counts as not done
            self.records[record.key] = record

    def _book(self, key: str, suffix: str) -> Path:
        return self.path / BOOKS / f"{_digest(key.encode(errors='replace'))[:24]}.{suffix}"

    def results_file(self, name: str) -> Path:
        """Return where the results of the recording with this name go."""
        return self.path / results_name(name)

    def name(self, inputs: Sequence[Input]) -> dict[str, Input]:
        """Name each recording, once and for all."""
        return named(inputs, {key: record.name for key, record in self.records.items()})

    def is_done(self, one: Input, recipe: Container[str]) -> bool:
        """Return whether running the recipe on this recording again would change nothing."""
        record = self.records.get(one.key)
        return (
            record is not None
            and bool(one.stamp)
            and record.recipe in recipe
            and (record.stamp, record.trials_stamp) == (one.stamp, one.trials_stamp)
            and all(failure.final for failure in record.failures)
            and self._book(one.key, "tables").exists()
            and (not record.digest or self.results_file(record.name).exists())
            and (record.strict_stamp == one.strict_stamp or self._still_gives(record, one))
        )

    def _still_gives(self, record: Record, one: Input) -> bool:
        """Look at the values of a recording that was touched, but has its old size and time."""
        if not record.digest:
            return not record.strict_stamp
        try:
            results = load_results(self.results_file(record.name)).values()
        except FileError:
            return False
        if any(freshness.changes_since(r, freshness.opener_of(one.source)) for r in results):
            return False
        self.save(replace(record, strict_stamp=one.strict_stamp))
        return True

    def check_free(self, name: str, one: Input) -> None:
        """Refuse to write over anything but a results file just as a run left it."""
        target, record = self.results_file(name), self.records.get(one.key)
        if target.exists() and (record is None or record.digest != _digest(target.read_bytes())):
            raise FileError(
                f"{target} was not written by a run, or has been changed since, so it is not "
                "replaced. Move it away, or choose another folder."
            )

    def save(self, record: Record) -> None:
        """Write a record."""
        _write(self._book(record.key, "record"), json.dumps(asdict(record)).encode())
        self.records[record.key] = record

    def keep(self, name: str, one: Input, recipe: str, outcome: Outcome) -> None:
        """Store an outcome in place of the recording's earlier one."""
        self.check_free(name, one)
        target, tables = self.results_file(name), self._book(one.key, "tables")
        tables.unlink(missing_ok=True)
        target.unlink(missing_ok=True)
        appended = self.records[one.key].appended if one.key in self.records else []
        found = (_digest(outcome.contents), outcome.failures, outcome.notes)
        stamps = (one.strict_stamp, one.trials_stamp)
        self.save(Record(name, one.key, recipe, one.stamp, *found, appended, *stamps))
        if outcome.contents:
            _write(target, outcome.contents, overwrite=False)
        _write(tables, json.dumps(outcome.tables).encode())

    def claim_tables(self, names: Iterable[str], more: Iterable[str] = ()) -> list[str]:
        """Take the tables' and `more` names, unless another's file has one. Return those left."""
        listed = self.path / BOOKS / "tables.txt"
        ours = set(listed.read_text("utf-8").splitlines()) if listed.exists() else set()
        wanted = {f"{name}.csv" for name in [*names, FAILURES]} | set(more)
        for file in sorted(wanted - ours):
            if (self.path / file).exists():
                raise FileError(
                    f"{self.path / file} was not written by a run, so it is not replaced. Move it "
                    "away, or choose another folder."
                )
        _write(listed, "\n".join(sorted(ours | wanted)).encode())
        return [file for file in sorted(ours - wanted) if (self.path / file).exists()]

    def _parts(self, analysis: str, keys: Iterable[str]) -> Iterator[tuple[str, str]]:
        for key in keys:
            if text := json.loads(self._book(key, "tables").read_text("utf-8")).get(analysis):
                yield self.records[key].name, text

    def combine(self, analysis: str, keys: Sequence[str]) -> None:
        """Stack the recordings' tables, holding one at a time. A column one lacks stays empty."""
        headers = (next(csv.reader(_lines(text))) for _, text in self._parts(analysis, keys))
        columns = list(dict.fromkeys(column for header in headers for column in header))
        with (
            creating(self.path / f"{analysis}.csv", overwrite=True) as scratch,
            scratch.open("w", encoding="utf-8", newline="") as file,
        ):
            writer = csv.writer(file, lineterminator="\n")
            writer.writerow(["file", *("stored_file" if c == "file" else c for c in columns)])
            for name, text in self._parts(analysis, keys):
                label, rows = _inert(name), csv.DictReader(lines := _lines(text))
                unquoted = '"' not in text and not re.search('[",\r\n]', name)
                if rows.fieldnames == columns and unquoted:
                    file.writelines(f"{label},{line}" for line in lines)  # each is one whole row
                else:
                    writer.writerows([label, *map(row.get, columns)] for row in rows)

    def log_warnings(self, keys: Iterable[str]) -> None:
        """Write every warning of every recording, a line each."""
        lines = [
            f"{self.records[key].name}: {' '.join(note.split())}\n"
            for key in keys
            for note in self.records[key].notes
        ]
        if lines:
            _write(self.path / WARNINGS, "".join(lines).encode(errors="replace"))
        else:
            (self.path / WARNINGS).unlink(missing_ok=True)

    def list_failures(self, failures: Mapping[str, Sequence[Failure]]) -> None:
        """Write the table of failures, which has only its header when there is none."""
        rows = [(name, f.analysis, f.reason) for name, found in failures.items() for f in found]
        with creating(self.path / f"{FAILURES}.csv", overwrite=True) as scratch:
            write_csv(pd.DataFrame(rows, columns=["file", "analysis", "reason"]), scratch)


@contextmanager
def opened(path: Path) -> Iterator[RunFolder]:
    """Create or reopen a run's folder, and hold it against other runs."""
    lock = path / BOOKS / "lock"
    try:
        lock.parent.mkdir(parents=True, exist_ok=True)
        lock.touch()
    except OSError as error:
        raise FileError(
            f"{path} cannot be the folder of a run: {error.strerror}. Choose another with -o."
        ) from None
    with locking.exclusive(lock):
        folder = RunFolder(path)
        drafts = [*lock.parent.glob(".*.partial.*"), *path.glob(".*-????????.partial.csv")]
        for parent in {folder.results_file(r.name).parent for r in folder.records.values()}:
            drafts += parent.glob(f".*{MARK}*.partial.nwb")
        for draft in drafts:  # left by a run that was killed
            draft.unlink()
        yield folder

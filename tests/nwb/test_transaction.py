"""An append is interrupted at each of its writes, in each way."""

import errno
import io
import subprocess
import sys
import warnings

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import nwbfi
from nwbfi.nwb import transaction
from nwbfi.nwb.journal import journal_path
from nwbfi.nwb.overlay import Overlay
from tests.nwb.interrupting import interrupted, kill_at, replay

pytestmark = pytest.mark.filterwarnings("ignore:.*multi-threaded:DeprecationWarning")


def tiny(value):
    return nwbfi.Result("tiny", pd.DataFrame({"n_units": [value]}), {})


@pytest.fixture(params=["first append", "replacing"])
def change(request, recording):
    """A file, and the bytes that a real append of two results would turn it into."""
    if request.param == "replacing":
        nwbfi.append(recording, {"a": tiny(0)})
    before = recording.read_bytes()
    nwbfi.append(recording, {"a": tiny(1), "b": tiny(2)}, replace=True)
    after = recording.read_bytes()
    recording.write_bytes(before)
    return recording, before, after


def calls_of(path, before, after):
    with interrupted(0, None) as calls:
        replay(path, after)
    assert path.read_bytes() == after
    assert calls.count("write") >= 3
    path.write_bytes(before)
    return calls


@pytest.mark.parametrize("error", [OSError(errno.ENOSPC, "No space left"), KeyboardInterrupt()])
def test_a_failure_at_each_write_leaves_all_or_nothing(change, error):
    path, before, after = change

    def fail():
        raise error

    calls = calls_of(path, before, after)
    for at in range(1, len(calls) + 1):
        path.write_bytes(before)
        try:
            with interrupted(at, fail):
                replay(path, after)
            expected = after
        except (nwbfi.FileError, type(error)):
            expected = after if at == len(calls) else before
        assert path.read_bytes() == expected, (at, calls[at - 1])
        nwbfi.read(path)
        assert path.read_bytes() == expected
        assert list(path.parent.iterdir()) == [path]


def test_a_kill_at_each_write_is_recovered_and_reported(change):
    path, before, after = change
    outcomes = set()
    for at in range(1, len(calls_of(path, before, after)) + 1):
        path.write_bytes(before)
        assert kill_at(at, replay, path, after)
        left_journal = journal_path(path).exists()
        with warnings.catch_warnings(record=True) as said:
            warnings.simplefilter("always")
            nwbfi.read(path)
        assert any("Recovered" in str(one.message) for one in said) == left_journal
        outcomes.add((before, after).index(path.read_bytes()))
        assert not journal_path(path).exists()
    assert outcomes == {0, 1}


def torn(change):
    """Kill an append in the middle of overwriting the file's old pages."""
    path, before, after = change
    calls = calls_of(path, before, after)
    kill_at(max(at for at, name in enumerate(calls) if name == "write"), replay, path, after)
    assert path.read_bytes() not in (before, after)
    return path, before, after


def test_a_kill_during_recovery_is_recovered(change):
    path, before, _ = torn(change)
    at = 1
    while kill_at(at, transaction.recover, path):
        at += 1
    assert at > 2
    assert path.read_bytes() == before


def test_the_public_append_survives_a_kill(recording):
    before = recording.read_bytes()
    assert kill_at(9, nwbfi.append, recording, tiny(1))
    assert recording.read_bytes() != before
    with pytest.warns(nwbfi.NwbfiWarning, match="Recovered"):
        nwbfi.append(recording, tiny(2))
    assert nwbfi.load_results(recording) == {"tiny": tiny(2)}


@pytest.mark.parametrize("since", ["another recording", "another append", "a damaged journal"])
def test_a_journal_of_another_state_is_never_applied(change, simulated, since):
    path, before, _ = torn(change)
    journal = journal_path(path).read_bytes()
    journal_path(path).unlink()
    path.write_bytes(before)
    if since == "another recording":
        nwbfi.write_session(path, simulated.session, overwrite=True)
    elif since == "another append":
        nwbfi.append(path, {"c": tiny(3)})
    journal_path(path).write_bytes(journal[:-99] if since == "a damaged journal" else journal)
    now = path.read_bytes()
    with pytest.warns(nwbfi.NwbfiWarning, match="not applied"):
        nwbfi.read(path)
    assert path.read_bytes() == now


OUT_OF_DISK = """
import sys, pathlib, nwbfi
from tests.nwb.interrupting import files_no_larger_than
path = pathlib.Path(sys.argv[1])
before, result = path.read_bytes(), nwbfi.tuning_curves(nwbfi.read(path).responses(), "signal")
for limit in (0, 5000, len(before) - 1, len(before), len(before) + 9000):
    try:
        with files_no_larger_than(limit):
            nwbfi.append(path, result)
    except nwbfi.FileError as error:
        files = list(path.parent.iterdir())
        print("as it was" in str(error), path.read_bytes() == before, len(files))
"""


def test_running_out_of_disk_leaves_the_file_as_it_was(recording, pytestconfig):
    command = [sys.executable, "-c", OUT_OF_DISK, recording]
    run = subprocess.run(command, capture_output=True, text=True, cwd=pytestconfig.rootpath)
    assert run.stdout.splitlines() == ["True True 1"] * 5, run.stderr


@given(
    st.integers(0, 9000),
    st.lists(st.tuples(st.integers(0, 14000), st.integers(1, 5000)), max_size=6),
)
def test_the_overlay_behaves_as_a_file_and_leaves_the_original(size, writes):
    original = bytes(k % 251 for k in range(size))
    file, expected = io.BytesIO(original), io.BytesIO(original)
    overlay = Overlay(file)
    for index, (offset, length) in enumerate(writes):
        for target in (overlay, expected):
            target.seek(offset)
            target.write(bytes([index + 1]) * length)
    end = overlay.seek(0, io.SEEK_END)
    overlay.seek(0)
    assert overlay.read(end) == expected.getvalue()
    assert file.getvalue() == original

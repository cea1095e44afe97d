import os

import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import nwbfi
from nwbfi.remote import ranges
from nwbfi.remote.cache import Shelf

PATH = "sub-sim/sub-sim_behavior+ecephys.nwb"


def counts(source):
    return nwbfi.read(source).responses().values


def shift_spikes(path):
    """Change the numbers, but neither the file's size nor its identifiers."""
    with h5py.File(path, "r+") as file:
        file["units/spike_times"][:] += 0.05


def entries(cache):
    return sorted(cache.rglob("[0-9]*-*.bytes"), key=lambda path: path.stat().st_size)


def test_a_second_run_fetches_no_data(served, archive, recording):
    counts(served)
    by_asset = archive.fetched()
    archive.seen.clear()
    counts(archive.signed(PATH))
    assert sorted(archive.fetched()) == sorted(by_asset)  # the size came with the first bytes
    archive.seen.clear()
    archive.expire()
    assert np.array_equal(counts(served), counts(recording))
    assert archive.fetched() == []
    assert np.array_equal(counts(archive.signed(PATH)), counts(recording))
    assert archive.fetched() == [1]  # to learn the ETag


def test_a_changed_file_is_fetched_again(served, archive, recording):
    before = counts(served)
    counts(archive.signed(PATH))
    shift_spikes(recording)
    assert not np.array_equal(before, counts(recording))
    assert np.array_equal(counts(archive.signed(PATH)), counts(recording))
    assert np.array_equal(counts(archive.add(PATH, recording)), counts(recording))


def test_bytes_of_two_revisions_are_never_mixed(served, recording):
    nwbfi.read(served)
    shift_spikes(recording)  # under the same asset id, which the archive should never allow
    with pytest.raises(nwbfi.FileError, match="has changed"):
        counts(served)
    assert np.array_equal(counts(served), counts(recording))


@pytest.mark.parametrize("etag", ["", 'W/"weak"'])
def test_nothing_is_kept_without_a_version(etag, served, archive, cache, monkeypatch):
    monkeypatch.setattr("tests.remote.stand_in._etag", lambda file: etag)
    counts(archive.signed(PATH))
    assert entries(cache) == []


def test_a_query_that_may_name_another_file_has_its_own_entries(served, archive):
    counts(f"{archive.signed(PATH)}&id=1")
    archive.seen.clear()
    counts(f"{archive.signed(PATH)}&id=2")
    assert sum(archive.fetched()) > 100_000


@pytest.mark.parametrize("damage", ["flipped", "cut", "emptied", "deleted"])
def test_a_damaged_entry_is_fetched_again(damage, served, recording, cache):
    counts(served)
    session = nwbfi.read(served)
    for path in entries(cache):
        data = bytearray(path.read_bytes())
        data[len(data) // 2] ^= 0x40
        path.write_bytes({"flipped": data, "cut": data[:100]}.get(damage, b""))
        if damage == "deleted":
            path.unlink()
    assert np.array_equal(session.responses().values, counts(recording))
    assert np.array_equal(counts(served), counts(recording))


def test_a_cache_that_cannot_be_written_is_done_without(served, recording, cache):
    cache.write_text("a file, where a folder should be")
    assert np.array_equal(counts(served), counts(recording))


def test_the_entries_used_longest_ago_make_room(cache, monkeypatch):
    monkeypatch.setenv("NWBFI_CACHE_GB", "5e-6")
    shelf = Shelf("version")
    for age, name in enumerate("abcd"):
        shelf.put(name, bytes(1000))
        os.utime(next(cache.rglob(f"{name}.bytes")), (age, age))
    (mine := cache / "streamed" / "notes.txt").write_bytes(bytes(9000))
    shelf.get("a")
    shelf.put("e", bytes(1000))
    assert sorted(shelf.names()) == ["a", "c", "d", "e"]
    assert mine.exists()
    monkeypatch.setenv("NWBFI_CACHE_GB", "lots")
    with pytest.raises(nwbfi.InputError, match="NWBFI_CACHE_GB must be a number"):
        Shelf("version")


extents = st.tuples(st.integers(0, 1000), st.integers(0, 300)).map(lambda e: (e[0], sum(e)))


@given(st.lists(st.tuples(st.booleans(), st.lists(extents, max_size=5)), max_size=6))
def test_any_reads_give_the_files_bytes_and_fetch_none_twice(steps):
    contents, times_fetched = np.random.default_rng(0).bytes(1100), np.zeros(1100)

    def fetch(start, stop):
        times_fetched[start:stop] += 1
        return contents[start:stop]

    with pytest.MonkeyPatch.context() as patch:
        for name, size in {"PIECE": 90, "_LEAST_PIECE": 20, "_AHEAD": 30, "_BEHIND": 9}.items():
            patch.setattr(ranges, name, size)
        patch.setattr(ranges, "_GAP", 0)
        file = ranges.Ranges(fetch, len(contents), Shelf(""))
        for announced, wanted in steps:
            with file.fetching(wanted if announced else []) as wait_for:
                for start, stop in wanted:
                    wait_for((start, stop))
                    count = file.read_into(start, memoryview(found := bytearray(stop - start)))
                    assert found[:count] == contents[start:stop]
    assert times_fetched.max() <= 1


@pytest.mark.parametrize("chunk", [2_000, 200_000])
def test_compressed_spikes_take_few_requests_whatever_is_dropped(chunk, archive, tmp_path, cli):
    from benchmarks.recordings import write

    file = write(tmp_path / "gzip.nwb", 20, 300, 1_000_000, chunk, quickly=True)
    address = archive.add("gzip.nwb", file)
    archive.faults["store"] = [None, "drop", None, "drop", 503, "drop"]
    assert np.array_equal(counts(address), counts(file))
    address = archive.add("gzip.nwb", file)
    archive.seen.clear()
    assert "1,000,000 spikes" in cli("inspect", address).out
    assert len(archive.seen) <= 20
    assert sum(archive.fetched()) < 1.1 * file.stat().st_size

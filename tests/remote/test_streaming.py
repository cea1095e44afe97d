import os
import subprocess
import sys
import time

import h5py
import numpy as np
import pandas as pd
import pytest

import nwbfi

PATH = "sub-sim/sub-sim_behavior+ecephys.nwb"


def counts(source):
    return nwbfi.read(source).responses().values


@pytest.mark.parametrize("server", ["api", "store"])
def test_passing_faults_are_outlasted(server, served, archive, recording):
    nwbfi.list_files(served)
    archive.faults[server] = [429, 500, None, 502, "drop", 503, 504]
    assert np.array_equal(counts(served), counts(recording))
    assert archive.faults[server] == []


def test_a_fault_on_first_contact_is_outlasted(served, archive):
    archive.faults["api"] = [503, 503]
    assert len(nwbfi.list_files(served)) == 1


@pytest.mark.parametrize("server", ["api", "store"])
def test_retries_are_bounded(server, served, archive):
    nwbfi.list_files(served)
    archive.faults[server] = [503] * 20
    with pytest.raises(nwbfi.FileError, match="answered 503"):
        nwbfi.read(served)
    assert len(archive.faults[server]) == 20 - 7


@pytest.mark.usefixtures("no_cache")
def test_retry_after_is_obeyed_within_reason(served, archive, monkeypatch):
    waits = []
    monkeypatch.setattr(time, "sleep", waits.append)
    archive.faults["store"], archive.fault_headers = [429], {"Retry-After": 7}
    nwbfi.read(served)
    archive.faults["store"], archive.fault_headers = [429], {"Retry-After": 3600}
    with pytest.raises(nwbfi.FileError, match="in 3,600 s"):
        nwbfi.read(served)
    assert waits == [7]


def test_the_link_is_resolved_once_and_renewed_when_it_expires(served, archive, recording):
    def links():
        return sum("/download/" in seen.path for seen in archive.seen)

    session = nwbfi.read(served)
    assert links() == 1 < len(archive.fetched())
    archive.expire()
    assert np.array_equal(session.responses().values, counts(recording))
    assert links() == 2
    before = archive.fetched()
    session.responses(window=(0, 1))
    assert archive.fetched() == before


@pytest.mark.usefixtures("no_cache")
def test_a_failed_fetch_is_never_taken_for_missing_data(real, archive):
    address, file = list(real.items())[1]
    expected = nwbfi.read(file).responses(window=(0, 1))
    session = nwbfi.read(address)
    archive.seen.clear()
    session.responses(window=(0, 1))
    n_requests = len(archive.fetched())
    assert n_requests > 0
    for good in range(n_requests):
        session = nwbfi.read(address)
        archive.faults["store"] = [None] * good + [404]
        with pytest.raises(nwbfi.FileError, match="404"):
            session.responses(window=(0, 1))
        again = session.responses(window=(0, 1))
        assert np.array_equal(again.values, expected.values, equal_nan=True)
        assert again.trials.equals(expected.trials)
        assert again.units.equals(expected.units)


def test_being_offline_is_one_line(served, archive):
    archive.stop()
    command = [sys.executable, "-m", "nwbfi", "inspect", archive.draft]
    run = subprocess.run(command, capture_output=True, text=True, check=False)
    assert (run.returncode, len(run.stderr.splitlines())) == (2, 1)
    assert "could not be reached" in run.stderr


def test_a_plain_url_is_read_and_its_query_is_never_shown(served, archive, recording, cli):
    url = archive.signed(PATH)
    archive.redirects["/latest.nwb"] = url
    for address in (url, f"{archive.root}/latest.nwb"):
        responses = nwbfi.read(address).responses()
        assert np.array_equal(responses.values, counts(recording))
        assert responses.source["location"] == address.partition("?")[0]
    shown = cli("inspect", url)
    assert "Units: 12" in shown.out
    archive.expire()
    refused = cli("inspect", url)
    assert "may have expired" in refused.err
    assert "secret-signature" not in shown.out + refused.err


def test_a_server_without_ranges_serves_small_files_only(served, archive, recording, monkeypatch):
    archive.ranges = False
    assert np.array_equal(counts(archive.signed(PATH)), counts(recording))
    monkeypatch.setattr("nwbfi.remote.streaming.WHOLE", 1000)
    for address in (archive.signed(PATH), served):
        with pytest.raises(nwbfi.FileError, match="ignores ranges"):
            nwbfi.read(address)


def test_a_file_that_changes_while_it_is_read_is_refused(served, archive, recording):
    session = nwbfi.read(archive.signed(PATH))
    os.utime(recording, ns=(1, 1))
    with pytest.raises(nwbfi.FileError, match="has changed"):
        session.responses()


def test_a_missing_extra_gives_the_install_line(archive, monkeypatch):
    monkeypatch.setitem(sys.modules, "dandi", None)
    with pytest.raises(nwbfi.MissingExtraError, match=r"\.\[dandi\]"):
        nwbfi.read(archive.draft)


def mostly_raw(path, n_spikes, chunks):
    """Write 96 units amid 1 GB of raw data, which takes no room on a disk with sparse files."""
    rng = np.random.default_rng(0)
    start = np.arange(1000.0)
    trials = pd.DataFrame({"start_time": start, "stop_time": start + 1})
    trains = np.sort(rng.uniform(0, 1000, (96, n_spikes)))
    about = {"session_description": "simulated", "session_start_time": "2024-01-01T00:00:00Z"}
    nwbfi.write_session(path, nwbfi.Session.from_spikes(trains[:, :1], trials), about)
    with h5py.File(path, "r+") as file:

        def raw(name):
            series = file["acquisition"].create_group(name)
            series.create_dataset("data", (1_750_000, 96), "i2", fill_time="never")[-1] = 1
            series["starting_time"] = 0.0

        def move(name, values, **layout):
            del file[name]
            file.create_dataset(name, data=values, **layout)

        raw("before")
        move("units/spike_times", trains.ravel(), chunks=chunks)
        move("units/spike_times_index", n_spikes * np.arange(1, 97))
        raw("between")
        move("intervals/trials/stop_time", start + 1)
        raw("after")
    return trains


@pytest.mark.parametrize(
    ("n_spikes", "chunks", "step"),
    [(1000, None, 1), (40_000, None, 1), (40_000, (8192,), 1), (40_000, None, 8)],
)
def test_little_of_a_large_file_is_fetched(n_spikes, chunks, step, archive, tmp_path):
    trains = mostly_raw(file := tmp_path / "large.nwb", n_spikes, chunks)[::step]
    assert file.stat().st_size > 1e9
    session = nwbfi.read(archive.add("large.nwb", file))
    session.units["row"] = range(96)
    result = nwbfi.psth(session.responses(units=f"row % {step} == 0", window=(0, 1), bin_size=0.5))
    nwbfi.save(tmp_path / "results.nwb", result, session=session)
    file.unlink()

    assert result.table["mean_rate"].mean() == pytest.approx(n_spikes / 1000)
    used, fetched = trains.nbytes + 2 * 1000 * 8, archive.fetched()
    print(f"{used:,} bytes used, {sum(fetched):,} fetched in {len(fetched)} requests")
    assert sum(fetched) <= 2 * used + 5e6
    assert len(fetched) <= 30

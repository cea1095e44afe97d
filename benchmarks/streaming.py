"""From the stand-in archive on loopback, with 50 ms added to each request, against remfile."""

import multiprocessing
import os
import time
from contextlib import contextmanager
from functools import partial
from unittest import mock

import h5py
import numpy as np
import pynwb
import remfile
from dandi.dandiarchive import parse_dandi_url

import nwbfi
from benchmarks.measuring import Measure, seconds
from benchmarks.recordings import BIN, N_BINS, NEUROCONV, SMALL, write
from nwbfi.inspection.overview import overview
from tests.remote.stand_in import Archive

LATENCY = 0.05


def serve(pipe):
    """Answer with a new asset for a path, and otherwise with what was asked for since last time."""
    archive = Archive()
    archive.latency = LATENCY
    while (path := pipe.recv()) != "stop":
        if path:
            address = archive.add(path.name, path)
            pipe.send((address, archive.signed(path.name)))
        else:
            pipe.send((len(archive.seen), sum(archive.fetched())))
        archive.seen.clear()
    archive.stop()


@contextmanager
def stand_in():
    """Run the archive in a process of its own, so that it does not share a client's GIL."""
    here, there = multiprocessing.Pipe()
    process = multiprocessing.get_context("spawn").Process(target=serve, args=(there,), daemon=True)
    process.start()

    def ask(path=None):
        here.send(path)
        return here.recv()

    yield ask
    here.send("stop")
    process.join()


def ours(address):
    return nwbfi.read(address).responses(window=(0, N_BINS * BIN), bin_size=BIN).values


def peer(address, n_units=None):
    """Follow pynwb's tutorial on streaming, reading all spikes at once or some units in turn."""
    if "X-Amz" not in address:
        with parse_dandi_url(address).navigate() as (client, _, assets):
            link = next(iter(assets)).base_download_url
            address = client.session.get(link, allow_redirects=False).headers["Location"]
    with h5py.File(remfile.File(address), "r") as file, pynwb.NWBHDF5IO(file=file) as io:
        nwb = io.read()
        edges = nwb.trials["start_time"].data[:][:, None] + BIN * np.arange(N_BINS + 1) - 1e-9
        index = nwb.units["spike_times"]
        if n_units is None:
            trains = np.split(index.target.data[:], index.data[:-1])
        else:
            trains = [index[unit] for unit in range(n_units)]
    return np.stack([np.diff(train.searchsorted(edges)) for train in trains], axis=1)


def race(ask, path, form):
    """Return the least time of each, and its requests. Every run is of an asset not seen before."""
    found, best = {}, {ours: (np.inf, 0), peer: (np.inf, 0)}
    for work in [ours, ours, peer] * 2:
        address, start = ask(path)[form], time.perf_counter()
        found[work] = work(address)
        best[work] = min(best[work], (time.perf_counter() - start, ask()[0]))
    assert np.array_equal(found[ours], found[peer])
    return best[ours], best[peer]


def unit_by_unit(address, mine):
    few, more = (seconds(partial(peer, address, n_units), 1) for n_units in (10, 40))
    theirs = few + (more - few) * 390 / 30
    detail = f"{mine:.2f} s against {theirs:.1f} s, scaled from 10 and 40 units"
    what = "The same, against pynwb reading unit by unit"
    return Measure(what, theirs / mine, "times faster", at_least=3, detail=detail)


def measures(ask, folder):
    large = write(folder / "large.nwb", 400, 1500, 10_000_000, NEUROCONV)
    small = write(folder / "small.nwb", 400, 1500, 10_000_000, SMALL, quickly=True)
    for what, path, form, target in [
        ("a DANDI address, gzip in 10 MB chunks", large, 0, 3),
        ("a URL, gzip in 10 MB chunks", large, 1, 3),
        ("a URL, gzip in 64 kB chunks", small, 1, None),
    ]:
        (mine, n_mine), (theirs, n_theirs) = race(ask, path, form)
        yield Measure(
            f"Streamed file to counts (400 units, 10 million spikes) from {what}, against pynwb "
            "with remfile reading all spikes at once",
            theirs / mine,
            "times faster",
            at_least=target,
            detail=f"{mine:.2f} s and {n_mine} requests against {theirs:.2f} s and {n_theirs}",
        )
        if form == 0:
            yield unit_by_unit(ask(path)[form], mine)
    for chunks, path in [("10 MB", large), ("64 kB", small)]:
        overview(address := ask(path)[0])
        yield Measure(f"`inspect` of it, in {chunks} chunks", ask()[0], "requests", at_most=40)
    start = time.perf_counter()
    again = ours(address)
    detail = f"in {time.perf_counter() - start:.2f} s"
    assert np.array_equal(again, ours(small))
    yield Measure("Data fetched by a second run", ask()[1], "bytes", at_most=0, detail=detail)


def run(folder):
    settings = {"NWBFI_CACHE": str(folder / "cache"), "NWBFI_CACHE_GB": "10"}
    settings |= {"no_proxy": "127.0.0.1", "DANDI_NO_ET": "1"}
    with mock.patch.dict(os.environ, settings), stand_in() as ask:
        yield from measures(ask, folder)

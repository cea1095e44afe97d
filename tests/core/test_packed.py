import tracemalloc

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import nwbfi
from nwbfi.core import blocks, packed, tally
from nwbfi.core.checks import watch
from nwbfi.core.digests import ByUnit, digest


def counted_slowly(trains, edges):
    """Spikes and edges are whole ticks here, so there is no rounding."""
    inside = [(edges[:, :-1, None] <= train) & (train < edges[:, 1:, None]) for train in trains]
    return np.stack([one.sum(axis=2) for one in inside], axis=1).astype(float)


@given(st.integers(0, 10**6), st.sampled_from([1, 3, 9, 40]), st.booleans())
def test_packed_counts_are_the_array_through_gaps_and_drops(seed, n_bins, threaded):
    rng = np.random.default_rng(seed)
    ticks = [rng.integers(0, 900, size) for size in (0, 5, 60, 300, 3000)] + [np.full(300, 400)]
    edges = rng.integers(-20, 800, (12, 1)) + rng.integers(1, 4) * np.arange(n_bins + 1)
    expected = counted_slowly(ticks, edges)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(tally, "_BATCH", 1 if threaded else 10**9)
        patch.setattr(tally, "_FEW_EDGES", rng.choice([0, 0, 10**9]))
        patch.setattr(packed, "_AT_ONCE", 1 if threaded else 10**9)
        counts = tally.count([1e3 + t / 3e3 for t in ticks], 1e3 + edges / 3e3, 6).counts
        for _ in range(rng.integers(3)):
            gaps, units = rng.random((12, n_bins)) < rng.random((12, 1)) - 0.3, rng.choice(6, 3)
            counts.hide_bins(gaps, units.tolist())
            for unit in units:
                expected[:, unit][gaps] = np.nan
        counts.hide_windows(lost := rng.random((12, 6)) < 0.1)
        expected[lost] = np.nan
        for _ in range(rng.integers(3)):
            trials, units = (np.r_[True, rng.random(n - 1) < 0.8] for n in expected.shape[:2])
            counts, expected = counts.of_trials(trials).of_units(units), expected[trials][:, units]

        np.testing.assert_array_equal(counts.totals, expected.sum(axis=2))
        np.testing.assert_array_equal(counts.unseen, np.isnan(expected).all(axis=2))
        np.testing.assert_array_equal(counts.observed_bins(), ~np.isnan(expected).all(axis=1))
        some = slice(n_bins // 3, n_bins // 2 + 1)
        np.testing.assert_array_equal(counts.part(slice(1, 4), some), expected[:, 1:4, some])
        assert counts.has_spikes() == (expected > 0).any()
        by_unit = digest(np.ascontiguousarray(expected.transpose(1, 0, 2)))
        for layout in (counts, np.ascontiguousarray(expected), np.asfortranarray(expected)):
            assert digest(ByUnit(layout)) == by_unit
        np.testing.assert_array_equal(counts.whole(), expected)


@pytest.fixture(scope="module")
def session():
    rng, start = np.random.default_rng(0), 1 + 2.0 * np.arange(400)
    trials = pd.DataFrame({"start_time": start, "stop_time": start + 1})
    trials["signal"] = rng.choice([-1, 1, np.nan], 400, p=[0.48, 0.48, 0.04])
    return nwbfi.Session.from_spikes(np.sort(rng.uniform(0, 801, (60, 8000))), trials)


def test_a_psth_never_makes_the_whole_array(session, monkeypatch):
    monkeypatch.setenv("NWBFI_THREADS", "2")
    options = {"window": (0, 1), "bin_size": 0.001, "min_rate": 1}
    nwbfi.psth(session.responses(window=(0, 1), bin_size=0.5))  # imports
    tracemalloc.start()
    try:
        result = nwbfi.psth(responses := session.responses(**options), "signal")
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 0.4 * responses.values.nbytes
    rates = responses.values[responses.trials["signal"] == 1] / 0.001
    found = result.table.query("signal == 1")
    np.testing.assert_allclose(found["mean_rate"], rates.mean(axis=0).ravel(), atol=1e-12)
    np.testing.assert_allclose(found["rate_var"], rates.var(axis=0, ddof=1).ravel(), atol=1e-9)


def test_results_do_not_depend_on_threads_or_on_unpacking(session, monkeypatch):
    def run(threads, unpack):
        monkeypatch.setenv("NWBFI_THREADS", threads)
        responses = session.responses(window=(0, 1), bin_size=0.02)
        if unpack:
            assert not responses.values.flags.writeable
        return nwbfi.psth(responses, "signal")

    one, other = run("1", False), run("5", True)
    assert one.table.equals(other.table)
    assert one.provenance.digest == other.provenance.digest
    monkeypatch.setenv("NWBFI_THREADS", "many")
    with pytest.raises(nwbfi.InputError, match="NWBFI_THREADS must be a whole number"):
        session.responses()


def test_each_bin_in_turn_is_the_array(session, monkeypatch):
    monkeypatch.setattr(blocks, "_BINS_AT_ONCE", 3 * 400 * 60)
    responses = session.responses(window=(0, 1), bin_size=0.01)
    found = np.stack(list(blocks.each_bin(responses, rates=True)), axis=2)
    np.testing.assert_array_equal(found, responses.rates)


def test_a_time_course_is_the_same_in_blocks_as_at_once(simulated, monkeypatch):
    def run():
        responses = simulated.session.responses(align="stim_on", window=(0, 1), bin_size=0.25)
        draws = {"n_permutations": 100, "n_bootstrap": 100}
        return [
            nwbfi.choice_probability(responses, "choice", stimulus="signal", **draws),
            nwbfi.fisher_information(responses, "signal", n_permutations=100),
        ]

    at_once = run()
    monkeypatch.setattr(packed, "_AT_ONCE", 1)
    monkeypatch.setattr(blocks, "_BINS_AT_ONCE", 1)
    monkeypatch.setattr("nwbfi.analysis.choice.tabulating._AT_ONCE", 4000)
    for one, other in zip(run(), at_once, strict=True):
        pd.testing.assert_frame_equal(one.table, other.table, rtol=1e-9)
        for name, table in one.tables.items():
            same = table.columns.drop("percent_drift", errors="ignore")  # measured in each block
            pd.testing.assert_frame_equal(table[same], other.tables[name][same], rtol=1e-9)


@given(st.lists(st.lists(st.integers(0, 30), max_size=40), max_size=5))
def test_trains_pooled_in_stretches_are_all_spikes_in_order(ticks):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(watch, "_STRETCH", 7)
        pooled = watch.pool([np.sort(np.array(train, float)) for train in ticks])
    assert pooled.tolist() == sorted(tick for train in ticks for tick in train)

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import nwbfi

# Times are whole ticks of 0.1 s, so the expected counts are exact, and floats do land on edges.
TICKS = st.integers(0, 60)
SPANS = st.lists(st.tuples(TICKS, st.integers(1, 30)), min_size=1, max_size=4)


@settings(max_examples=150)
@given(
    trains=st.lists(st.tuples(st.lists(TICKS, max_size=30), SPANS), min_size=1, max_size=3),
    starts=st.lists(TICKS, min_size=1, max_size=6),
    offset=st.integers(-5, 5),
    width=st.integers(1, 4),
    n_bins=st.integers(1, 3),
    origin=st.sampled_from([0, 1234.5]),
)
def test_counts_equal_a_brute_force_count(trains, starts, offset, width, n_bins, origin):
    trains = [*trains, (list(range(-10, 90)), [(-10, 100)])]  # keeps every trial in the recording
    expected = np.full((len(starts), len(trains), n_bins), np.nan)
    for trial, unit, k in np.ndindex(expected.shape):
        spikes, spans = trains[unit]
        ticks = range(starts[trial] + offset + k * width, starts[trial] + offset + (k + 1) * width)
        if all(any(a <= tick < a + length for a, length in spans) for tick in ticks):
            expected[trial, unit, k] = sum(spike in ticks for spike in spikes)
    start = origin + 0.1 * np.array(starts)
    session = nwbfi.Session.from_spikes(
        [origin + np.array(spikes) / 10 for spikes, _ in trains],
        pd.DataFrame({"start_time": start, "stop_time": start + 1}),
        obs_intervals=[origin + np.cumsum(spans, axis=1) / 10 for _, spans in trains],
    )
    responses = session.responses(
        window=(offset / 10, (offset + n_bins * width) / 10), bin_size=width / 10
    )
    seen = ~np.isnan(expected).all(axis=(0, 2))
    assert np.array_equal(responses.values, expected[:, seen], equal_nan=True)
    assert responses.drop_log.id.tolist() == np.flatnonzero(~seen).tolist()


def test_the_real_files_count(alm):
    responses = nwbfi.read(alm).responses(
        align="start_time+cue_start_time",
        window=(-1, 0),
        where="is_good == 1 and response == 'correct'",
    )
    assert (len(responses.trials), responses.values.sum()) == (205, 56_874)


def test_whole_trials_of_unequal_length_give_rates():
    trials = pd.DataFrame({"start_time": [0, 2], "stop_time": [1, 6]})
    responses = nwbfi.Session.from_spikes([np.arange(0, 6, 0.25)], trials).responses()
    assert responses.values.ravel().tolist() == [4, 16]
    assert responses.rates.ravel().tolist() == [4, 4]


def test_a_huge_request_is_refused_before_memory_is_taken(simulated):
    responses = simulated.session.responses()
    tracemalloc.start()
    with pytest.raises(nwbfi.InputError, match="420 trials x 12 units x 1,000,000 bins.*limit"):
        simulated.session.responses(window=(0, 1), bin_size=1e-6)
    with pytest.raises(nwbfi.InputError, match="n_permutations must be"):
        nwbfi.choice_probability(responses, "choice", n_permutations=10**9)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 5e6

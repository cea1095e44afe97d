import numpy as np
import pytest

import nwbfi


@pytest.fixture(scope="module")
def long():
    simulated = nwbfi.simulate_recording(24, 21000, seed=3)
    return simulated, simulated.session.responses(align="stim_on", window=(0, 1))


def test_information_is_as_stated(long):
    simulated, responses = long
    row = nwbfi.fisher_information(responses, "signal").table.iloc[0]
    for name in ("i_real", "i_shuffle", "i_redundancy"):
        assert row[name] == pytest.approx(simulated.truth[name], abs=3 * row[f"{name}_var"] ** 0.5)
    assert row.i_real < 1 / 3**2


def test_choice_probability_is_as_stated(long):
    simulated, responses = long
    table = nwbfi.choice_probability(
        responses.select(where="signal == 0"), "choice", n_bootstrap=0
    ).table
    assert np.std(simulated.units.cp) > 0.05
    assert table.cp.to_numpy() == pytest.approx(simulated.units.cp.to_numpy(), abs=0.035)


def test_correlations_are_as_stated_and_fall_with_distance(long):
    simulated, responses = long
    result = nwbfi.noise_correlations(responses, "signal", n_bootstrap=0)
    assert result.table.noise_correlation.mean() == pytest.approx(
        simulated.truth["noise_correlation"], abs=0.005
    )
    by_distance = result.tables["distance"].noise_correlation
    assert by_distance[0] > 2 * by_distance[6]


def test_the_seed_decides_the_spikes():
    first, again, other = (
        nwbfi.simulate_recording(2, 7, seed=s).session.spike_times(1) for s in (0, 0, 1)
    )
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)

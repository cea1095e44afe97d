import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import nwbfi
from nwbfi.analysis.maps.places import ELECTRODE, patches
from nwbfi.simulation.recording import array_layout


def on_array(units, preferred, seed=0):
    """Poisson counts of units tuned to one of four stimuli, with no run column."""
    shown = np.tile(np.arange(4), 16)
    rate = 3 + 6 * (shown[:, None] == np.asarray(preferred))
    return nwbfi.Responses(np.random.default_rng(seed).poisson(rate), {"s": shown}, units)


@settings(max_examples=15)
@given(st.integers(0, 1000), st.integers(3, 5), st.integers(2, 4))
def test_matrix_equals_a_count_by_loops(seed, n_runs, size):
    rng = np.random.default_rng(seed)
    where = rng.permutation(np.argwhere(np.ones((4, 3, 2))))[:16]
    # Each run is a digit in base `size`, so that no two sums of runs tie.
    weights = rng.permuted(np.tile(np.arange(size)[:, None], (n_runs, 1, 16)), axis=1)
    weights = weights * size ** np.arange(n_runs)[:, None, None] * 1.0
    trials = {"run": np.repeat(range(n_runs), size), "s": np.tile(range(size), n_runs)}
    responses = nwbfi.Responses(
        weights.reshape(-1, 16), trials, pd.DataFrame(where, columns=[*"ijk"])
    )
    near = np.abs(where[:, None] - where).max(axis=2) == 1
    counts, expected = np.zeros((2, size, size))
    for held in itertools.combinations(range(n_runs), 2):
        centre = np.delete(weights, held, axis=0).sum(axis=0).argmax(axis=0)
        around = weights[list(held)].sum(axis=0).argmax(axis=0)
        for u, v in itertools.permutations(range(16), 2):
            counts[centre[u], around[v]] += near[u, v]
            expected[centre[u], around[v]] += near.sum() / (16 * 15)
    result = nwbfi.local_clustering(responses, "s", n_permutations=1)
    relative = result.tables["matrix"]["relative"].to_numpy().reshape(size, size)
    np.testing.assert_allclose(
        relative[expected > 0], counts[expected > 0] / expected[expected > 0]
    )
    assert result.table["clustering_index"][0] == pytest.approx(counts.trace() / expected.trace())
    assert result.table["n_pairs"][0] == near.sum() / 2


def test_three_millimetre_columns_cluster_and_the_control_does_not():
    result = nwbfi.local_clustering(
        nwbfi.simulate_columns(n_runs=9), "disparity", n_permutations=99
    )
    row, matrix = result.table.iloc[0], result.tables["matrix"]
    assert (row["n_folds"], row["p_value"]) == (36, 0.01)
    assert row["diagonal"] > 1.5 and row["p_cells"] < 0.01
    assert np.abs(matrix["shuffled"] - 1).max() < 0.2
    for null in ("null_positions", "null_labels"):  # these are counted by the fast path
        assert result.arrays[null].mean() == pytest.approx(1, abs=0.1)


def test_smooth_noise_fools_shuffled_positions_but_not_the_test():
    found = pd.concat(
        nwbfi.local_clustering(
            nwbfi.simulate_columns(
                (14, 14, 1), column_width=None, noise_fwhm=4, n_runs=5, seed=seed
            ),
            "disparity",
            n_permutations=19,
            seed=seed,
        ).table
        for seed in range(100)
    )
    assert (found["p_value"] <= 0.05).sum() <= 10  # 5 expected; more has a chance of 1%
    assert (found["p_positions"] <= 0.05).sum() > 20
    assert found["clustering_index"].mean() == pytest.approx(1, abs=0.06)


def test_a_map_on_an_array_is_found():
    units = array_layout(96)
    responses = on_array(units, units["array_x"] // 1000)
    row = nwbfi.local_clustering(responses, "s", n_permutations=99).table.iloc[0]
    assert row["p_value"] == 0.01 and row["clustering_index"] > 2
    assert row["n_pairs"] == 2 * 90 + 2 * 81 - 4 * 3  # a 10 x 10 grid, less its corners' pairs


def test_shared_electrodes_silent_units_and_unlike_arrays_are_not_clustering():
    rng, units = np.random.default_rng(1), array_layout(192)
    preferred = rng.integers(2, size=192) + 2 * (units["array"] == "array2")
    twice = np.r_[:192, :192:2]
    responses = on_array(units.iloc[twice].reset_index(drop=True), preferred.iloc[twice])
    counts = responses.values[:, :, 0] * (responses.units["array_y"] > 500).to_numpy()
    result = nwbfi.local_clustering(nwbfi.Responses(counts, responses.trials, responses.units), "s")
    assert result.table["clustering_index"][0] == pytest.approx(1, abs=0.12)
    assert result.table["p_value"][0] > 0.05
    assert result.arrays["null_positions"].mean() == pytest.approx(1, abs=0.02)
    assert set(result.provenance.drop_log["reason"]) == {"the same response on every trial"}


def test_a_shuffle_moves_an_electrodes_units_together():
    units = array_layout(30).iloc[np.r_[:30, :30:3]].reset_index(drop=True)
    (patch,) = patches(units, ELECTRODE, None)
    order = patch.shuffled(np.random.default_rng(0))
    assert sorted(order) == list(range(40)) and (order != np.arange(40)).sum() > 30
    assert (patch.site[order][patch.together[0]] == patch.site[order][patch.together[1]]).all()


def test_runs_that_lack_a_stimulus_are_left_out_or_refused():
    responses = nwbfi.simulate_columns((6, 6, 1), n_runs=4)
    with pytest.warns(nwbfi.NwbfiWarning, match="run 2"):
        kept = responses.select(where="run != 2 or disparity != 3")
        assert nwbfi.local_clustering(kept, "disparity", n_permutations=1).table["n_folds"][0] == 3
    with pytest.raises(nwbfi.InputError, match="at least 3 runs"):
        nwbfi.local_clustering(responses.select(where="run < 3"), "disparity")
    with pytest.raises(nwbfi.InputError, match="no positions"):
        nwbfi.local_clustering(nwbfi.Responses(responses.values, responses.trials), "disparity")


def test_the_step_stores_its_result(cli, recording):
    words = ["--table", "gratings", "--stimulus", "direction", "--n-permutations", 9, "--append"]
    assert cli("clustering", recording, *words).code == 0
    stored = nwbfi.load_results(recording)["local_clustering"]
    assert stored.table["n_folds"][0] == 28 and len(stored.tables["matrix"]) == 144

"""What Liu et al. (2026) predict from the sampling model."""

import numpy as np
import pytest

import nwbfi


def test_learning_adds_information_to_few_neurons_and_takes_it_from_all():
    found = []
    for delta in (0, 0.08):
        responses = nwbfi.simulate_sampling_model(delta, [9], n_trials=700, n_bins=1).responses()
        result = nwbfi.fisher_information(responses, "signal", subsample=[8, 32, 256], n_subsets=50)
        found.append(result.table.i_real.to_numpy())
    assert found[0] == pytest.approx([0.032, 0.086, 0.177], rel=0.15)
    assert found[1] == pytest.approx([0.072, 0.111, 0.136], rel=0.15)
    assert np.sign(found[1] - found[0]).tolist() == [1, 1, -1]


def test_a_misaligned_task_turns_the_choice_signal():
    responses = nwbfi.simulate_sampling_model(0.08, [0], n_trials=500, misalignment=20).responses()
    values, up = responses.whole_window().values[:, :, 0], responses.trials.choice.to_numpy() > 0
    signal = values[up].mean(axis=0) - values[~up].mean(axis=0)
    turn = np.angle(-signal @ np.exp(2j * np.radians(responses.units.orientation)), deg=True) / 2
    assert turn == pytest.approx(20, abs=5)

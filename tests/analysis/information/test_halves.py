import numpy as np
import pytest

import nwbfi


def population(slopes, n_trials, seed=0):
    signal = np.resize([0, 1], n_trials)
    noise = np.random.default_rng(seed).standard_normal((n_trials, len(slopes)))
    return nwbfi.Responses(noise + np.outer(signal, slopes), {"signal": signal})


def test_halves_hold_the_information_of_their_units():
    result = nwbfi.sensitivity_halves(population([1, 0.2, -1, -0.2, 0.6, 1, 0.2], 4000), "signal")
    assert result.tables["units"]["in_high_half"].tolist() == [1, 0, 1, 0, 0, 1, 0]
    assert result.table[["half", "n_units", "n_trials"]].to_numpy().tolist() == [
        ["high", 3, 4000],
        ["low", 3, 4000],
    ]
    assert np.all(abs(result.table["i_real"] - [3, 0.12]) < 3 * result.table["i_real_var"] ** 0.5)


def test_only_held_out_trials_leave_equal_units_equal():
    def mean_of(held_out):
        tables = [
            nwbfi.sensitivity_halves(
                population([0.2] * 20, 200, seed), "signal", held_out=held_out
            ).table
            for seed in range(20)
        ]
        return np.mean([table["i_shuffle"] for table in tables], axis=0)

    assert mean_of(True) == pytest.approx([0.4, 0.4], abs=0.14)
    high, low = mean_of(False)
    assert high > 0.7 and low < 0.1


def test_a_unit_that_follows_only_the_choice_is_not_sensitive():
    responses = population([0, 0.5], 2000)
    choice = responses.trials["signal"] ^ (np.random.default_rng(1).random(2000) < 0.2)
    values = responses.values[:, :, 0] + np.outer(choice, [3, 0])
    responses = nwbfi.Responses(values, responses.trials.assign(choice=choice))
    for given, expected in [(None, [1, 0]), ("choice", [0, 1])]:
        result = nwbfi.sensitivity_halves(responses, "signal", choice=given)
        assert result.tables["units"]["in_high_half"].tolist() == expected


def test_impossible_requests_say_why():
    with pytest.raises(nwbfi.InputError, match="halves of 3"):
        nwbfi.sensitivity_halves(population([1] * 7, 100), "signal", subsample=4)
    with pytest.raises(nwbfi.InputError, match="on half of the trials.*--subsample"):
        nwbfi.sensitivity_halves(population([1] * 30, 36), "signal")
    graded = nwbfi.Responses(population([1, 1], 90).values, {"signal": np.resize([1, 2, 3], 90)})
    with pytest.raises(nwbfi.InputError, match="--between"):
        nwbfi.sensitivity_halves(graded, "signal")
    assert (
        len(nwbfi.sensitivity_halves(graded, "signal", between=(1, 3)).provenance.trial_ids) == 60
    )

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import nwbfi
from benchmarks.study_calibration import AUTHORS, authors_way
from nwbfi.simulation.gibbs import grating_evidence, positive_normal
from nwbfi.simulation.sampling_model import gabors


@pytest.fixture(scope="module")
def learned():
    return nwbfi.simulate_sampling_model(0.08, [0, 12], n_trials=300)


@pytest.fixture(scope="module")
def naive():
    return nwbfi.simulate_sampling_model(0, [12], n_trials=200)


def test_fields_overlap_as_the_models_own_do():
    fields = gabors(np.pi * np.arange(256) / 256)
    assert fields[:, 0] @ fields[:, [0, 64, 128]] == pytest.approx([1, 0.5464, 0.3751], abs=1e-4)
    drive = gabors(np.zeros(1), np.inf)[:, 0] @ fields
    assert (drive.min(), drive.max()) == pytest.approx((0.2098, 0.8207), abs=1e-4)


@pytest.mark.parametrize("mean", [3.0, 0.2, 0.0, -1.0, -8.0, -600.0])
def test_truncated_draws_follow_their_distribution_far_into_the_tail(mean):
    rng = np.random.default_rng(0)
    draws = [positive_normal(rng, mean, 2.0) for _ in range(1500)]
    assert stats.kstest(draws, stats.truncnorm(-mean / 2, np.inf, mean, 2).cdf).pvalue > 0.001


@pytest.mark.parametrize("on", [0.0, 1.0])
def test_evidence_is_a_ratio_of_exponential_densities(on):
    x, rest, coupling = np.random.default_rng(0).exponential(size=(3, 150))
    with_it, without = (stats.expon.logpdf(x, scale=1 + rest + k).sum() for k in (coupling, 0))
    found = grating_evidence(x, 1 + rest + on * coupling, coupling, on)
    assert found == pytest.approx(with_it - without)


def test_information_is_the_authors(learned, data):
    row = pd.read_csv(data / AUTHORS).query("delta == 0.08 and contrast == 12").iloc[0]
    expected = [row["I_real_median"], row["I_shuffle_median"]]
    assert authors_way(learned.responses(), 12, 200) == pytest.approx(expected, rel=0.2)


def test_choices_go_from_chance_to_nearly_perfect(naive, learned):
    before, after = (
        s.trials.query("signal != 0").eval("choice * signal > 0") for s in (naive, learned)
    )
    assert before.mean() == pytest.approx(0.5, abs=0.08)
    assert after.mean() > 0.98


def test_redundancy_rises_with_learning_and_in_the_trial_through_i_shuffle(naive, learned):
    before, after = (
        nwbfi.fisher_information(s.responses(bin_size=0.4), "signal", subsample=32, n_subsets=50)
        for s in (naive, learned)
    )
    change = after.tables["whole_window"].iloc[0] - before.tables["whole_window"].iloc[0]
    assert change["i_redundancy"] > 0.5 * change["i_shuffle"] > 0
    assert change["i_real"] > 0
    growth = after.table.iloc[-1] - after.table.iloc[0]
    assert (
        growth["i_shuffle"]
        > growth["i_redundancy"]
        > 3 * after.table["i_redundancy_var"].sum() ** 0.5
    )
    assert abs(np.diff(before.table["i_redundancy"].iloc[[0, -1]])[0]) < growth["i_redundancy"] / 3


def test_a_seed_gives_the_same_trials_in_a_file_and_with_other_bins(tmp_path):
    options = {"contrasts": [6], "n_trials": 5, "n_units": 16}
    nwbfi.write_session(tmp_path / "model.nwb", nwbfi.simulate_sampling_model(**options))
    stored = nwbfi.read(tmp_path / "model.nwb").responses(bin_size=0.8)
    again = nwbfi.simulate_sampling_model(**options, n_bins=2).responses(bin_size=0.8)
    np.testing.assert_allclose(stored.values, again.values)
    assert stored.trials["choice"].tolist() == again.trials["choice"].tolist()
    assert not np.allclose(
        nwbfi.simulate_sampling_model(**options, seed=1).trials["belief"], stored.trials["belief"]
    )


@pytest.mark.parametrize(
    "bad",
    [{"delta": -1}, {"delta": np.nan}, {"contrasts": []}, {"contrasts": [np.nan]}, {"n_bins": 5}],
)
def test_bad_options_are_named(bad):
    with pytest.raises(nwbfi.InputError, match=next(iter(bad))):
        nwbfi.simulate_sampling_model(**bad)

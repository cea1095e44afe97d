"""Tests of tuning and of fields, on sparse counts and under drift."""

import numpy as np
import pytest
from scipy import stats

import nwbfi
from benchmarks.calibration.populations import walk

pytestmark = pytest.mark.filterwarnings("ignore::nwbfi.NwbfiWarning")
UNEQUAL = np.repeat(np.arange(6), [3, 3, 6, 12, 30, 60])


def tuning(counts, stimulus=UNEQUAL, **options):
    return nwbfi.tuning_curves(nwbfi.Responses(counts, {"s": stimulus}), "s", **options)


def test_sparse_noise_is_not_tuned():
    counts = np.random.default_rng(0).poisson(0.05, (114, 2000))
    old, new = (tuning(counts, test=test).tables["units"] for test in ("f", "auto"))
    assert np.mean(old.anova_p <= 0.001) > 0.01
    assert np.mean(new.anova_p <= 0.001) <= 0.002
    assert np.mean(new.anova_p <= 0.05) <= 0.06
    assert new.anova_q.min() > 0.05


def test_sparse_units_get_scipys_permutation_test_and_dense_ones_its_anova():
    rng = np.random.default_rng(1)
    counts = rng.poisson(np.c_[0.3 + 0.1 * UNEQUAL, 9 + 0.3 * UNEQUAL, 6.0 * (UNEQUAL == 4)])
    found = tuning(counts).tables["units"].anova_p
    sparse, dense, _ = ([unit[code == UNEQUAL] for code in range(6)] for unit in counts.T)

    def f(*groups, axis):
        return stats.f_oneway(*groups, axis=axis).statistic

    exact = stats.permutation_test(sparse, f, alternative="greater", n_resamples=4000)
    assert found[0] == pytest.approx(exact.pvalue, rel=0.4)
    assert found[1] == pytest.approx(stats.f_oneway(*dense).pvalue)
    assert found[2] < 1e-10


def test_blocks_of_stimuli_under_drift_get_a_warning():
    rng = np.random.default_rng(0)
    counts, blocked = rng.poisson(5 * np.exp(0.3 * walk(rng, (400, 10)))), np.arange(400) // 40 % 2
    assert any("come in blocks" in note for note in tuning(counts, blocked).provenance.notes)
    assert tuning(counts, rng.permutation(blocked)).provenance.notes == ()


def swept(stay, **options):
    rng, place = np.random.default_rng(0), np.arange(500) // stay % 25
    counts = rng.poisson(3 * np.exp(0.5 * walk(rng, (500, 60))))
    responses = nwbfi.Responses(counts, {"x": place % 5, "y": place // 5})
    return nwbfi.receptive_fields(responses, "x", "y", n_permutations=99, max_p=0.01, **options)


def test_a_swept_grid_does_not_turn_drift_into_fields_in_silence():
    quick, slow = swept(4), swept(10)
    assert np.mean(quick.table.p_value <= 0.05) < 0.12
    assert quick.provenance.notes == ()
    assert np.mean(swept(10, null="shuffle").table.p_value <= 0.05) > 0.5
    assert np.mean(slow.table.p_value <= 0.05) < 0.25
    assert any("come in blocks" in note for note in slow.provenance.notes)


def test_the_lack_of_fit_test_rejects_two_peaks_which_the_chi_square_lets_pass():
    rng, x = np.random.default_rng(0), np.arange(-35, 36, 7)
    offset = x[:, None] - np.repeat(x[3:8:2], 30)
    trials = {"d": np.tile(x, 4), "run": np.repeat(range(4), 11)}
    found = []
    for second in (0, 0.22):
        profiles = np.exp(-0.5 * (offset / 6) ** 2) + second * (offset == 21)
        values = np.tile(profiles, (4, 1)) + 0.3 * rng.normal(size=(44, 90))
        table = nwbfi.tuning_widths(nwbfi.Responses(values, trials), "d").table
        found.append(table[table.model == "gaussian"].nlargest(3, "n_profiles"))
    assert found[0].lack_of_fit_p.min() > 0.01
    assert found[1].lack_of_fit_p.max() < 1e-4
    assert found[1].chi_square_p.median() > 0.05

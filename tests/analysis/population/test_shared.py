import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import nwbfi

ANGLE = 2 * np.pi * np.arange(30) / 30
LOADINGS = np.c_[np.full(30, 0.6), 0.5 * np.cos(ANGLE), 0.4 * np.sin(2 * ANGLE)]


def noise(rng, loadings, n_trials):
    shared = rng.normal(size=(n_trials, loadings.shape[1])) @ loadings.T
    return shared + rng.normal(size=shared.shape)


def row_of(values, trials=None, *arguments, **options):
    return nwbfi.shared_variance(nwbfi.Responses(values, trials), *arguments, **options).table.iloc[
        0
    ]


def test_three_factors_are_found():
    rng = np.random.default_rng(0)
    rows = [row_of(noise(rng, LOADINGS, 400)) for _ in range(10)]
    assert [(row.n_factors, row.d_shared) for row in rows] == [(3, 3)] * 10
    assert np.mean([row.percent_shared for row in rows]) == pytest.approx(36, abs=1)
    assert np.mean([row.loading_similarity for row in rows]) > 0.98


def test_independent_units_share_nothing_even_with_two_repeats_of_each_stimulus():
    rng, stimulus = np.random.default_rng(1), np.arange(400) // 2
    for _ in range(5):
        values = 3 * rng.normal(size=(200, 30))[stimulus] + rng.normal(size=(400, 30))
        row = row_of(values, {"image": stimulus}, "image", n_permutations=0)
        assert (row.n_factors, row.d_shared, row.percent_shared) == (0, 0, 0)
        assert np.isnan(row.alignment)


def test_many_factors_are_counted():
    rng = np.random.default_rng(2)
    assert row_of(noise(rng, rng.normal(0, 0.5, (120, 13)), 600)).n_factors == 13


@settings(max_examples=8)
@given(st.integers(12, 90), st.integers(1, 3), st.integers(0, 99))
def test_it_agrees_with_scikit_learn(n_units, n_factors, seed):
    decomposition = pytest.importorskip("sklearn.decomposition")
    rng = np.random.default_rng(seed)
    values = noise(rng, rng.normal(0, 0.8, (n_units, n_factors)), 300) * rng.uniform(1, 4, n_units)
    theirs = decomposition.FactorAnalysis(n_factors, tol=1e-7, svd_method="lapack").fit(values)
    ours = nwbfi.shared_variance(nwbfi.Responses(values), None, n_factors)
    common = theirs.components_.T @ theirs.components_
    percent = 100 * np.diag(common) / (np.diag(common) + theirs.noise_variance_)
    assert ours.tables["units"].percent_shared.to_numpy() == pytest.approx(percent, abs=0.05)
    loadings = ours.arrays["loadings"]
    assert loadings @ loadings.T * 299 / 300 == pytest.approx(common, abs=0.02)


@pytest.mark.parametrize(("signal", "aligned"), [(np.ones(30), 1), (np.sin(ANGLE), 0)])
def test_alignment_is_read_beside_its_null(signal, aligned):
    side = np.arange(2000) % 2
    values = side[:, None] * signal + noise(np.random.default_rng(3), LOADINGS, 2000)
    row = row_of(values, {"side": side}, "side", 3, n_permutations=99)
    assert row.alignment == pytest.approx(aligned, abs=0.03)
    assert (row.alignment_p_value < 0.05) == aligned


def test_refusals():
    values = np.random.default_rng(0).normal(size=(40, 6))
    for arguments, message in [
        ((values[:, :2],), "at least 3 units"),
        ((values, None, None, 4), "at most 3 factors"),
        ((values, {"image": np.arange(40)}, "image"), "10 repeats"),
    ]:
        with pytest.raises(nwbfi.InputError, match=message):
            row_of(*arguments)


def test_quinn_v2(quinn):
    options = {"between": (-0.27, 0.27), "at": 0}
    one, three = (nwbfi.shared_variance(quinn, "signal_rf", m, **options).table for m in (1, 3))
    assert one.percent_shared[0] == pytest.approx(54.4, abs=0.05)
    assert [one.loading_similarity[0], one.alignment[0]] == pytest.approx([0.86, 0.944], abs=5e-4)
    assert [three.percent_shared[0], three.d_shared[0]] == pytest.approx([62.9, 2], abs=0.05)


def test_other_real_recordings(alm_trials, srinath):
    # The mean noise correlation of these V4 units is 0.288, which the factors must reproduce.
    result = nwbfi.shared_variance(srinath, ["shape", "curvature"], n_permutations=19)
    loadings = result.arrays["loadings"]
    sd = np.sqrt(
        np.sum(loadings**2, axis=1) * 100 / result.tables["units"].percent_shared.to_numpy()
    )
    implied = (loadings @ loadings.T / np.outer(sd, sd))[np.triu_indices(len(sd), 1)]
    assert implied.mean() == pytest.approx(0.288, abs=0.005)
    assert nwbfi.shared_variance(alm_trials, "type", n_permutations=19).table.d_shared[0] >= 1

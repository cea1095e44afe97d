import numpy as np
import pytest

import nwbfi

X = np.linspace(-3, 3, 15)


def fitted(curve, repeats):
    x = np.repeat(X, repeats)
    counts = np.random.default_rng(0).poisson(curve(x)[:, None], (len(x), 150))
    return nwbfi.tuning_fits(nwbfi.Responses(counts, {"x": x}), "x", n_folds=0).table


@pytest.mark.parametrize("repeats", [4, np.resize([3, 9], 15)])
def test_the_right_model_explains_all_that_is_not_noise(repeats):
    table = fitted(lambda x: 5 + 8 * np.exp(-(x**2) / 2), repeats)
    assert table.r2.mean() < 0.88
    assert table.r2_er.mean() == pytest.approx(1, abs=0.04)


def test_a_wrong_model_scores_as_it_would_without_noise():
    def curve(x):
        return 5 + 14 * np.exp(-2 * (x - 1.3) ** 2) + 8 * np.exp(-2 * (x + 1.7) ** 2)

    clean = nwbfi.tuning_fits(nwbfi.Responses(curve(X)[:, None], {"x": X}), "x", n_folds=0).table
    assert fitted(curve, 5).r2_er.mean() == pytest.approx(clean.r2[0], abs=0.03)
    assert clean.r2_er.isna().all()  # no repeats


def test_untuned_units_get_none():
    assert fitted(lambda x: 5 + 0 * x, 5).r2_er.notna().mean() < 0.12

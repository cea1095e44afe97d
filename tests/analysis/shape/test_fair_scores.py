import numpy as np
import pytest

import nwbfi
from nwbfi.analysis.shape import luminance, ridge, scoring
from nwbfi.analysis.shape.stimuli import rotated
from nwbfi.numerics import explained
from nwbfi.numerics.folds import held_out
from nwbfi.numerics.moments import group_moments


@pytest.mark.parametrize("counts", [False, True])
def test_r2_is_freed_of_trial_noise(counts):
    angle, codes = 2 * np.pi * np.arange(52) / 52, np.repeat(np.arange(52), 5)
    truth = np.cos(angle + np.arccos(np.sqrt(0.8)))[codes, None] * np.ones(2000)
    rng = np.random.default_rng(0)
    trials = rng.poisson(2 + 2 * truth) if counts else truth + rng.normal(size=truth.shape)
    moments, predicted = group_moments(1.0 * trials, codes, 52), np.tile(np.cos(angle), (2000, 1))
    found = explained.r2_of_prediction(moments.mean.T, explained.noise_of_means(moments), predicted)
    assert found.mean() == pytest.approx(0.805, abs=0.01)
    if not counts:
        assert found.std() == pytest.approx(0.10, abs=0.01)
        plain = explained.r2_of_prediction(moments.mean.T, 0 * predicted, predicted)
        assert plain.mean() == pytest.approx(0.576, abs=0.01)


def test_ridge_equals_scikit_learns():
    linear_model = pytest.importorskip("sklearn.linear_model")
    rng = np.random.default_rng(0)
    images = rng.normal(size=(60, 40)) + 3
    rates = images @ rng.normal(size=40) + 3 * rng.normal(size=60)
    folds = held_out(rng, 60, 3)
    ours = ridge.cross_validated(images @ images.T, rates[None], folds)[0]
    for test in folds:
        scale = np.sum((images[~test] - images[~test].mean(axis=0)) ** 2) / (~test).sum()
        theirs = linear_model.RidgeCV(scale * np.logspace(-6, 3, 37))
        expected = theirs.fit(images[~test], rates[~test]).predict(images[test])
        assert ours[test] == pytest.approx(expected.clip(rates[~test].min(), rates[~test].max()))


def test_ridge_explains_the_linear_neurons_that_icl_cannot(data):
    import pandas as pd

    shapes = nwbfi.Shapes(np.load(data / "shapes/outlines.npz")["xy"])
    images = rotated(shapes, pd.DataFrame({"shape": shapes.names, "rotation": 0.0}), False).images(
        32
    )
    rng, grid = np.random.default_rng(0), np.indices((32, 32)).reshape(2, 1, -1)
    blobs = np.exp(-np.sum((grid - rng.uniform(8, 24, (2, 20, 1))) ** 2, axis=0) / 32)
    rates, gram, folds = blobs @ images.T, images @ images.T, held_out(rng, len(images), 5)
    by_ridge = scoring.variance_explained(rates, ridge.cross_validated(gram, rates, folds))
    by_icl = scoring.variance_explained(rates, luminance.predict(gram, *luminance.fit(gram, rates)))
    assert np.median(by_ridge) > 0.99
    assert np.median(by_icl) < 0.9


def test_the_right_model_scores_one_without_the_noise():
    shapes = nwbfi.varied_shapes(12)
    recording = nwbfi.simulate_shape_recording(shapes, 9, model=["apc", "linear", "untuned"])
    table = nwbfi.shape_selectivity(
        recording.session.responses(), "shape", shapes, rotation="rotation", resolution=16
    ).table
    apc, linear, untuned = (table[start::3] for start in range(3))
    assert apc.apc_r2_er.median() == pytest.approx(1, abs=0.06)
    assert linear.ridge_r2_er.median() == pytest.approx(1, abs=0.1)
    assert (linear.ridge_ve > linear.icl_ve).all()
    assert untuned.apc_r2_er.isna().sum() >= 2

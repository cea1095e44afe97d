import numpy as np

from nwbfi.analysis.information import noise


def test_moments_of_pairs_equal_those_of_each_draws_matrix(monkeypatch):
    monkeypatch.setattr(noise, "_TILE", 3)
    curves = np.random.default_rng(0).normal(size=(40, 5, 8))
    curves[::7, :, 2] = np.nan
    noise.add_moments(moments := np.zeros((3, 8, 8)), curves)
    r = curves.transpose(0, 2, 1) @ curves
    expected = [np.isfinite(r).sum(axis=0), np.nansum(r, axis=0), np.nansum(r**2, axis=0)]
    np.testing.assert_allclose(np.triu(moments), np.triu(expected))

"""Noise correlations in proportion to the similarity of two units' tuning."""

import numpy as np

from nwbfi.core.columns import Array
from nwbfi.numerics.moments import ratio


def information(signed: Array, rate: Array, strength: float, counts: Array) -> Array:
    """Return a' R^-1 a at each stimulus, for R = (1 - c) 1 + c (the curves' correlations).

    `signed` is a = h' / sd and `rate` is h, each units x stimuli. A row of `counts` says how many
    neurons of each kind a population has. The curves' correlations are U U' with a U of low rank,
    so no units x units matrix is needed (Woodbury). The answer is populations x stimuli.
    """
    centred = rate - rate.mean(axis=1, keepdims=True)
    shapes = np.nan_to_num(ratio(centred, np.linalg.norm(centred, axis=1, keepdims=True)))
    basis, spread, _ = np.linalg.svd(shapes, full_matrices=False)
    shared = (basis * spread)[:, spread > 1e-6 * spread.max()]
    found = counts @ signed**2
    for row, count in enumerate(counts):
        weighted = shared.T * count
        inner = (1 - strength) / strength * np.eye(len(weighted)) + weighted @ shared
        along = weighted @ signed
        found[row] -= np.sum(along * np.linalg.solve(inner, along), axis=0)
    return found / (1 - strength)

"""Factor analysis by maximum likelihood: a covariance as W W' + diag(psi)."""

from typing import NamedTuple

import numpy as np

from nwbfi.core.columns import Array
from nwbfi.numerics import eigen

LEAST_PRIVATE = 0.01
"""The share of a unit's variance that stays its own. Without a floor, a factor can be one unit."""

_MOST_STEPS = 2000
_PATIENCE = 3  # larger models that must fail to do better before the search stops


class Factors(NamedTuple):
    """A fitted model. `axes` are the eigenvectors that a nearby fit can start from."""

    loadings: Array  # W, units x factors
    private: Array  # psi
    axes: Array

    def log_likelihood(self, rows: Array) -> float:
        """Return the summed Gaussian log density of centred rows, without its constant."""
        scaled = self.loadings / self.private[:, None]
        inner = np.eye(scaled.shape[1]) + self.loadings.T @ scaled
        scores = rows @ scaled
        distance = np.sum(rows**2 @ (1 / self.private))
        distance -= np.sum(scores.T * np.linalg.solve(inner, scores.T))
        log_determinant = np.log(self.private).sum() + np.linalg.slogdet(inner)[1]
        return float(-(distance + len(rows) * log_determinant) / 2)


def independent(covariance: Array) -> Factors:
    """Return the model with no factors."""
    variance = np.diag(covariance).copy()
    axes = eigen.leading(covariance / np.sqrt(np.outer(variance, variance)), len(variance))[1]
    return Factors(np.zeros((len(variance), 0)), variance, axes)


def fit(covariance: Array, n_factors: int, start: Factors, tolerance: float = 1e-6) -> Factors:
    """Alternate between the best W for psi and the best psi for W, until psi settles.

    With (e_k, V_k) the leading eigenpairs of psi^-1/2 S psi^-1/2,
    W_k = psi^1/2 V_k sqrt(max(e_k - 1, 0)), and psi = diag(S - W W').
    """
    variance, private = np.diag(covariance), start.private
    axes = start.axes[:, : n_factors + eigen.SPARE]
    for _ in range(_MOST_STEPS):
        root = np.sqrt(private)[:, None]
        if len(variance) <= eigen.SMALL / 2:
            values, axes = eigen.leading(covariance / root / root.T, axes.shape[1])
        else:
            values, axes = eigen.refined(lambda x, r=root: covariance @ (x / r) / r, axes, 2)  # type: ignore[misc]
        loadings = root * axes[:, :n_factors] * np.sqrt(np.maximum(values[:n_factors] - 1, 0))
        before = private
        private = np.maximum(variance - np.sum(loadings**2, axis=1), LEAST_PRIVATE * variance)
        if np.sqrt(np.mean(((private - before) / variance) ** 2)) < tolerance:
            break
    return Factors(loadings, private, np.column_stack([axes, start.axes[:, axes.shape[1] :]]))


def most_factors(n_units: int) -> int:
    """Return the most factors whose parameters the covariance determines (Ledermann's bound)."""
    return int((2 * n_units + 1 - np.sqrt(8 * n_units + 1)) / 2)


def covariance_of(rows: Array, variance: Array) -> Array:
    """Return the covariance of some centred rows. A unit silent in them keeps some `variance`."""
    covariance = rows.T @ rows / len(rows)
    np.fill_diagonal(covariance, np.maximum(np.diag(covariance), LEAST_PRIVATE * variance))
    return covariance


def cross_validated(rows: Array, tests: Array, most: int) -> dict[int, float]:
    """Return the held-out log likelihood per row, for the numbers of factors that were tried.

    `tests` has shape (folds, rows). Numbers rise, by growing steps past 8, until they stop paying.
    The gaps beside the best are then halved until none is left.
    """
    variance = np.mean(rows**2, axis=0)
    trained = [covariance_of(rows[~test], variance) for test in tests]
    models = [independent(covariance) for covariance in trained]
    scores: dict[int, float] = {}

    def score(count: int) -> None:
        for fold, covariance in enumerate(trained if count else []):
            models[fold] = fit(covariance, count, models[fold], 1e-3)
        each = [model.log_likelihood(rows[test]) for model, test in zip(models, tests, strict=True)]
        scores[count] = sum(each) / len(rows)

    def best() -> int:
        return max(scores, key=scores.__getitem__)

    score(count := 0)
    while count < most and sum(tried > best() for tried in scores) < _PATIENCE:
        score(count := min(count + max(1, count // 4), most))
    while True:
        tried = sorted(scores)
        near = tried[max(tried.index(best()) - 1, 0) : tried.index(best()) + 2]
        if not (gaps := {(best() + other) // 2 for other in near} - set(tried)):
            return {count: scores[count] for count in tried}
        for count in sorted(gaps):
            score(count)

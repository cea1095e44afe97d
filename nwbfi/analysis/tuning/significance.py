"""Whether a unit is tuned, and whether a curve fits: F tests, and shuffles for sparse counts."""

import numpy as np
from scipy import special

from nwbfi.core.columns import Array
from nwbfi.numerics.moments import Moments, group_moments, ratio
from nwbfi.numerics.resampling import batches, generator
from nwbfi.numerics.roc import gap_patterns

_SPARSE = 0.25  # share of a unit's trials without a spike
_ROUNDS = (400, 2000, 8000)  # shuffles; a unit goes on until it has enough hits
_ENOUGH_HITS = 25
_BEYOND_DOUBT = 1e-7


def anova_p(moments: Moments) -> Array:
    """Return the p-value of a one-way ANOVA across the first axis; 1 if nothing varies."""
    n, mean = moments.n, np.nan_to_num(moments.mean)
    groups, total = (n > 0).sum(axis=0), n.sum(axis=0)
    grand = ratio((n * mean).sum(axis=0), total)
    between = (n * (mean - grand) ** 2).sum(axis=0)
    within = np.nansum((n - 1) * moments.variance, axis=0)
    f = ratio(ratio(between, groups - 1), ratio(within, total - groups))
    p = np.where(
        within > 0, special.fdtrc(groups - 1, total - groups, f), between <= 1e-20 * grand**2
    )
    return np.where((groups > 1) & (total > groups), p, np.nan)


def tuning_p(rates: Array, codes: Array, moments: Moments) -> Array:
    """Return the p-value of an ANOVA on trials x units, by shuffling for sparse units.

    F's own distribution fails when most trials have no spike: one spike among a stimulus's few
    trials then looks like tuning. The shuffles are the same on every run.
    """
    p = anova_p(moments)
    for seen, columns in gap_patterns(rates):
        values = rates[np.ix_(seen, columns)]
        if not values.size:
            continue
        sparse = (np.mean(values == 0, axis=0) >= _SPARSE) & (values.min(axis=0) >= 0)
        sparse &= values.any(axis=0) & ~np.isnan(p[columns])
        if sparse.any():
            own = np.unique(codes[seen], return_inverse=True)[1]
            p[columns[sparse]] = _shuffled_p(values[:, sparse], own, p[columns[sparse]])
    return p


def _deviance_p(values: Array, codes: Array) -> Array:
    """Test by Poisson deviance over the dispersion, whose far tail errs on the safe side."""
    n, mean, _ = group_moments(values, codes, codes.max() + 1)
    overall = values.mean(axis=0)
    deviance = 2 * special.xlogy(n * mean, mean / overall).sum(axis=0)
    return special.chdtrc(codes.max(), np.maximum(deviance, 0) * overall / values.var(axis=0))


def _shuffled_p(values: Array, codes: Array, by_f: Array) -> Array:
    """Shuffle until each p-value is known to a fifth of itself (Besag and Clifford 1991)."""
    from scipy import sparse

    (n_trials, n_units), sizes, rng = values.shape, np.bincount(codes), generator(0)
    order, edges = np.argsort(codes, kind="stable"), np.r_[0, np.cumsum(sizes)[:-1]]

    def between(trials: Array, units: Array) -> Array:
        """Return the sum of squares between stimuli, plus a constant, for draws x trials."""
        starts = np.r_[(edges + n_trials * np.arange(len(trials))[:, None]).ravel(), trials.size]
        members = sparse.csr_array((np.ones(trials.size), trials.ravel(), starts))
        sums = (members @ values[:, units]).reshape(len(trials), len(sizes), -1)
        return np.einsum("dsu,dsu,s->du", sums, sums, 1 / sizes)

    observed = between(order[None], np.arange(n_units))[0] * (1 - 1e-12)
    tail = np.maximum(by_f, _deviance_p(values, codes))
    hits, draws = np.zeros((2, n_units))
    for count in _ROUNDS:
        units = np.flatnonzero((hits < _ENOUGH_HITS) & (tail > _BEYOND_DOUBT))
        for part in batches(count * bool(len(units)), n_trials + len(sizes) * len(units), 10**6):
            shuffled = rng.permuted(np.tile(order, (part.stop - part.start, 1)), axis=1)
            hits[units] += np.sum(between(shuffled, units) >= observed[units], axis=0)
        draws[units] += count
    found = (1 + hits) / (1 + draws)
    return np.where(hits > 0, found, np.minimum(found, tail))


def lack_of_fit(
    between: Array | float, dof: Array | int, within: Array | float, noise_dof: Array | int
) -> tuple[Array, Array]:
    """Return F and its p-value, from sums of squares: of the means about a fit, and about them."""
    f = ratio(ratio(np.maximum(between, 0), np.asarray(dof)), ratio(within, np.asarray(noise_dof)))
    return f, special.fdtrc(np.maximum(dof, 1), np.maximum(noise_dof, 1), f)

"""Rate matching: information after thinning the counts to a lower mean rate.

Each spike is kept with one probability, which rescales a Poisson rate exactly and leaves tuning and
shared noise as they are (after Churchland et al. 2010). Other counts are drawn toward Poisson.
"""

from collections.abc import Callable

import numpy as np

from nwbfi.analysis.information.estimators import SingularError
from nwbfi.analysis.information.levels import Measured, averaged
from nwbfi.core.columns import Array
from nwbfi.core.errors import InputError

N_THINNINGS = 40
FEWEST_SPIKES = 12
"""A unit must expect this many spikes after thinning, or it would often fall silent."""


def kept_shares(mean_rates: Array, target: float | None, unit: str) -> Array:
    """Return the probability that brings each mean rate to the target; by default, the lowest."""
    lowest = mean_rates[mean_rates > 0].min()
    if target is not None and not 0 < target <= lowest * (1 + 1e-3):
        raise InputError(
            f"--target-rate must be above 0 and at most the lowest mean rate, {lowest:.4g} {unit}, "
            f"since thinning only removes spikes; got {target:g}."
        )
    return np.minimum((target or lowest) / np.maximum(mean_rates, 1e-300), 1)


def thinned(
    counts: Array, share: float, rng: np.random.Generator, estimate: Callable[[Array], Measured]
) -> Measured:
    """Average an estimate over thinnings of counts of shape (trials, units).

    One thinning varies as a recording at the lower rate would. Their mean lacks the part of that
    variance which the thinning itself adds.
    """
    found: list[Measured] = []
    for attempt in range(1, 2 * N_THINNINGS + 1):
        try:
            found.append(estimate(rng.binomial(counts.astype(np.int64), share)))
        except SingularError:  # a chance copy; true ones have been refused before
            if attempt - len(found) > N_THINNINGS // 2:
                raise
        if len(found) == N_THINNINGS:
            break
    mean = averaged(found, np.full(len(found), 1 / len(found)), independent=False)
    added = np.var([one.values for one in found], axis=0)
    return mean.scaled(np.fmax(1 - added / np.maximum(mean.sd**2, 1e-300), share))

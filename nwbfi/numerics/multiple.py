"""Many tests at once: false discovery rates, and clusters of neighbouring time bins."""

from typing import NamedTuple

import numpy as np

from nwbfi.core.columns import Array
from nwbfi.core.result import Quantity
from nwbfi.numerics.moments import ratio
from nwbfi.numerics.resampling import permutation_p


class Cluster(NamedTuple):
    """A run of bins that each pass on their own, from `first` to `last`, and its test."""

    first: int
    last: int
    mass: float
    p_value: float


def q_values(p_values: Array) -> Array:
    """Return the least false discovery rate at which each test passes (Benjamini and Hochberg).

    All the values are one family. NaN is no test, and stays NaN.
    """
    p = np.asarray(p_values, float).ravel()
    order = np.argsort(p)[: np.count_nonzero(~np.isnan(p))]
    scaled = p[order] * len(order) / np.arange(1, len(order) + 1)
    q = np.full(p.shape, np.nan)
    q[order] = np.minimum.accumulate(scaled[::-1])[::-1]
    return q.reshape(np.shape(p_values))


def holm(p_values: Array) -> Array:
    """Correct one family of p-values for the chance of any false positive (Holm). NaN stays."""
    p = np.asarray(p_values, float)
    order = np.argsort(p)[: np.count_nonzero(~np.isnan(p))]
    corrected = np.full(p.shape, np.nan)
    corrected[order] = np.maximum.accumulate(p[order] * np.arange(len(order), 0, -1))
    return np.minimum(corrected, 1)


def q_quantity(column: str = "p_value", family: str = "the table's rows") -> Quantity:
    """Describe the column of `q_values` that stands beside a column of p-values."""
    return Quantity("", f"False discovery rate of {column} over {family} (Benjamini-Hochberg)")


def _running_mass(z: Array, passes: Array) -> Array:
    """Return the sum of z so far in each run of passing bins, which are on the last axis."""
    total = np.cumsum(z * passes, axis=-1)
    return total - np.maximum.accumulate(np.where(passes, 0, total), axis=-1)


def clusters(observed: Array, null: Array, *, two_sided: bool) -> list[Cluster]:
    """Test a time course as a whole, by the mass of its clusters (Maris and Oostenveld 2007).

    `observed` has a value per bin and `null` is draws x bins. Each bin is z-scored by the draws,
    and passes in their outer 5%. A cluster's summed z is compared with each draw's largest.
    """
    together = np.nan_to_num(np.vstack([observed, null]))
    z = np.nan_to_num(ratio(together - together.mean(axis=0), together.std(axis=0)))
    limit = np.maximum(np.quantile(np.abs(z) if two_sided else z, 0.95, axis=0), 0)
    masses = [_running_mass(side * z, side * z > limit) for side in (1, -1)[: 1 + two_sided]]
    largest = np.max(masses, axis=(0, 2))[1:]
    found = []
    for mass in masses:
        edges = np.flatnonzero(np.diff(np.r_[False, mass[0] > 0, False]))
        for first, last in zip(edges[::2], edges[1::2] - 1, strict=True):
            p_value = float(permutation_p(mass[0, last], largest))
            found.append(
                Cluster(int(first), int(last), float(z[0, first : last + 1].sum()), p_value)
            )
    return sorted(found)

"""How often each stimulus occurs, everywhere or where a population's receptive fields lie."""

import numpy as np
from numpy.typing import ArrayLike

from nwbfi.core.arguments import checked
from nwbfi.core.checks import priors as checks
from nwbfi.core.columns import Array
from nwbfi.core.errors import InputError
from nwbfi.numerics.resampling import batches


@checked
def stimulus_prior(
    samples: ArrayLike,
    values: ArrayLike,
    *,
    centers: ArrayLike | None = None,
    x: ArrayLike | None = None,
    y: ArrayLike | None = None,
    bandwidth: float | None = None,
    period: float | None = None,
) -> Array:
    """Estimate the density of a stimulus variable, as a histogram of its samples.

    With `centers`, the samples are maps of the visual field, and each pixel is weighted by the
    density of receptive fields there (Manning et al. 2024)::

        w(x, y) = sum_i exp(-(x - x_i)^2 / (2 b_x^2) - (y - y_i)^2 / (2 b_y^2))

    Parameters
    ----------
    samples : array_like
        Of any shape; with `centers`, (maps, len(y), len(x)). NaN is ignored, and so are samples
        beyond the bins, with a warning if they are many. A memory-mapped array is read a part at
        a time.
    values : array_like, shape (stimuli,)
        Increasing. The bins' edges lie halfway between them.
    centers : array_like, shape (units, 2), optional
        The x and y of each receptive field. Rows with NaN, for no field, are ignored.
    x, y : array_like, optional
        The position of each column, and each row, of the maps.
    bandwidth : float, optional
        b. Default: the centres' SD on each axis times n^(-1/6) (Scott's rule), at least a pixel.
    period : float, optional
        Wrap the samples as angles. Default: only if `values` go evenly round 180 or 360 degrees,
        or round pi or 2 pi, and the samples take another turn of that circle.

    Returns
    -------
    ndarray, shape (stimuli,)
        A density that integrates to 1 over the bins.

    Examples
    --------
    >>> import nwbfi
    >>> nwbfi.stimulus_prior([0, 1, 1, 2], [0, 1, 2])
    array([0.25, 0.5 , 0.25])
    """
    points, data = np.asarray(values, float), np.atleast_1d(np.asanyarray(samples))
    if points.ndim != 1 or len(points) < 2 or not (np.diff(points) > 0).all():
        raise InputError("values must be two or more increasing numbers.")
    if data.dtype.kind not in "biuf":
        raise InputError(f"samples must be numbers; got {data.dtype}.")
    edges = edges_of(points)
    weights: Array = np.ones(1)
    if centers is not None:
        weights = field_density(centers, x, y, bandwidth)
        if data.shape[-2:] != weights.shape:
            raise InputError(
                f"Maps must be len(y) x len(x), which is {weights.shape}; got {data.shape[-2:]}."
            )
        data = data.reshape(-1, *weights.shape)
    elif not (x is None and y is None and bandwidth is None):
        raise InputError(
            "x, y and bandwidth weight the maps by receptive fields: give centers too."
        )
    if period is not None and not np.ptp(points) <= period < np.inf:
        raise InputError(f"period must span the values, as 180 or 360 might; got {period}.")
    counts, total, ends = _histogram(data, edges, weights, period)
    if period is None and (period := checks.period_of(points, *ends)):
        counts, total, _ = _histogram(data, edges, weights, period)
    if not counts.sum() > 0:
        raise InputError(
            f"No sample lies from {edges[0]:g} to {edges[-1]:g}, or none near a receptive field. "
            "Check the units of the samples and positions."
        )
    checks.check_lost(1 - counts.sum() / total, edges)
    if period is not None and np.isclose(np.ptp(points), period):  # the two ends are one angle
        counts[-1] = counts[0]
    checks.check_covered(counts, points)
    return counts / counts.sum() / np.diff(edges)


def edges_of(points: Array) -> Array:
    """Return the edges of the bins about some increasing values."""
    middles = (points[1:] + points[:-1]) / 2
    return np.r_[2 * points[0] - middles[0], middles, 2 * points[-1] - middles[-1]]


def counts_by_map(maps: Array, points: Array, weights: Array, period: float | None) -> Array:
    """Return each map's weight in each bin, wrapped as `stimulus_prior` wraps them."""
    edges = edges_of(points)
    if period is None:
        period = checks.period_of(points, *_histogram(maps, edges, weights, None)[2])
    counts = np.array([_histogram(one[None], edges, weights, period)[0] for one in maps])
    if period is not None and np.isclose(np.ptp(points), period):
        counts[:, -1] = counts[:, 0]
    return counts


def _histogram(
    data: Array, edges: Array, weights: Array, period: float | None
) -> tuple[Array, float, tuple[float, float]]:
    """Return the weight in each bin, that of all the samples, and the least and greatest one."""
    counts, total, low, high = np.zeros(len(edges) - 1), 0.0, np.inf, -np.inf
    for part in batches(len(data), data[:1].size):
        chunk = np.ma.filled(data[part].astype(float), np.nan)
        known, each = np.isfinite(chunk), np.broadcast_to(weights, chunk.shape)
        low, high = chunk.min(initial=low, where=known), chunk.max(initial=high, where=known)
        if period is not None:
            chunk = edges[0] + (np.where(known, chunk, np.nan) - edges[0]) % period
        counts += np.histogram(chunk, edges, weights=each)[0]
        total += each.sum(where=known)
    return counts, total, (low, high)


def field_density(
    centers: ArrayLike, x: ArrayLike | None, y: ArrayLike | None, bandwidth: float | None
) -> Array:
    """Return the smoothed density of receptive fields at each pixel, rows x columns."""
    places, axes = np.asarray(centers, float), [np.asarray(axis, float) for axis in (x, y)]
    if any(axis.ndim != 1 or len(axis) < 2 or not np.isfinite(axis).all() for axis in axes):
        raise InputError("Give x and y: the position of each column, and each row, of the maps.")
    if places.ndim != 2 or places.shape[1] != 2 or np.isnan(places).any(axis=1).all():
        raise InputError("centers must hold the x and y of at least one field, shape (units, 2).")
    if bandwidth is not None and not bandwidth > 0:
        raise InputError(f"bandwidth must be positive; got {bandwidth}.")
    places = places[~np.isnan(places).any(axis=1)]
    kernels = []
    for axis, own in zip(axes, places.T, strict=True):
        width = bandwidth or max(own.std() * len(own) ** (-1 / 6), np.abs(np.diff(axis)).min())
        kernels.append(np.exp(-0.5 * ((axis[:, None] - own) / width) ** 2))
    if not all(kernel.max() > 1e-4 for kernel in kernels):
        raise InputError("Every receptive field lies off the maps. Check the units of x and y.")
    return kernels[1] @ kernels[0].T

"""A prior from maps of the visual field, with its uncertainty and the weights that made it."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from nwbfi.analysis.information import priors
from nwbfi.core.declaration import declare
from nwbfi.core.errors import InputError, plural
from nwbfi.core.limits import check_count, check_size
from nwbfi.core.result import Quantity, Result, interval_quantities
from nwbfi.numerics.moments import ratio
from nwbfi.numerics.resampling import bootstrap_counts, generator, percentile_interval


@declare(command=False, cites=["manning2024"], measures=["density"], time_course=False)
def prior_from_maps(
    maps: ArrayLike,
    values: ArrayLike,
    *,
    centers: ArrayLike,
    x: ArrayLike,
    y: ArrayLike,
    bandwidth: float | None = None,
    period: float | None = None,
    n_bootstrap: int = 1000,
    confidence: float = 0.95,
    seed: int = 0,
) -> Result:
    """Estimate a stimulus's density where the receptive fields lie, with an interval over maps.

    The density is that of `stimulus_prior`. The pixels of a map are far from independent, so whole
    maps are resampled (Manning et al. 2024). Frames of one movie are not independent either: take
    them far apart.

    Parameters
    ----------
    maps : array_like, shape (maps, len(y), len(x))
        The stimulus variable, such as disparity, at each place in the visual field.
    values : array_like, shape (stimuli,)
        Increasing centres of the bins.
    centers : array_like, shape (units, 2)
        The x and y of each receptive field.
    x, y : array_like
        The position of each column, and each row, of the maps.
    bandwidth, period : float, optional
        As in `stimulus_prior`.
    n_bootstrap : int
    confidence : float
    seed : int

    Returns
    -------
    Result
        ``table`` has a row per ``stimulus``: ``density``, ``density_low`` and ``density_high``.
        ``arrays["field_weights"]`` is the weight of each pixel, and ``tables["fields"]`` the
        centres.

    Examples
    --------
    >>> import nwbfi, numpy as np
    >>> axis = np.linspace(-5, 5, 11)
    >>> maps = np.random.default_rng(0).normal(0, 1, (200, 11, 11))
    >>> prior = nwbfi.prior_from_maps(maps, axis, centers=[[0, 0], [1, 1]], x=axis, y=axis)
    >>> round(float(prior.table.density[5]), 1)
    0.4
    """
    check_count("n_bootstrap", n_bootstrap, least=2)
    data, points = np.asanyarray(maps), np.asarray(values, float)
    if data.ndim != 3 or len(data) < 2:
        raise InputError(f"maps must be two or more maps x rows x columns; got {data.shape}.")
    check_size("Ask for fewer draws.", draws=n_bootstrap, maps=len(data))
    density = priors.stimulus_prior(
        data, points, centers=centers, x=x, y=y, bandwidth=bandwidth, period=period
    )
    weights = priors.field_density(centers, x, y, bandwidth)
    each = priors.counts_by_map(data, points, weights, period)
    draws = bootstrap_counts(generator(seed), len(data), n_bootstrap) @ each
    draws = ratio(draws, draws.sum(axis=1, keepdims=True)) / np.diff(priors.edges_of(points))
    low, high = percentile_interval(draws, confidence)
    columns = {"stimulus": points, "density": density, "density_low": low, "density_high": high}
    fields = pd.DataFrame(np.asarray(centers, float), columns=["center_x", "center_y"]).dropna()
    return Result(
        "prior_from_maps",
        pd.DataFrame(columns),
        _QUANTITIES,
        tables={"fields": fields},
        arrays={"field_weights": weights / weights.sum(), "x": x, "y": y},
        summary=(
            f"From {plural(len(data), 'map')} and {plural(len(fields), 'field')}, the density peaks"
            f" at {points[density.argmax()]:.3g}."
        ),
        method=(
            "The stimulus's density was a histogram of maps of the visual field, weighted by the "
            "smoothed density of receptive-field centres, with intervals from "
            f"{n_bootstrap} resamplings of the maps (Manning et al. 2024)."
        ),
    )


_QUANTITIES = interval_quantities({"density": Quantity("", "Probability per stimulus unit")}) | {
    "stimulus": Quantity("", "Centre of the bin"),
    "center_x": Quantity("", "Horizontal position of a receptive field"),
    "center_y": Quantity("", "Vertical position of a receptive field"),
    "field_weights": Quantity("", "Weight of each pixel, rows x columns, summing to 1"),
    "x": Quantity("", "Position of each column"),
    "y": Quantity("", "Position of each row"),
}

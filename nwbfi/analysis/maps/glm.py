"""From one run's time series to a weight for each of its conditions, by a general linear model."""

import warnings

import numpy as np

from nwbfi.core.columns import Array
from nwbfi.core.errors import InputError, plural, require

HRFS = ("glover", "spm")
_MAX_CONDITION_NUMBER = 1e4


def event_height(duration: float, hrf: str) -> float:
    """Return the peak of the modelled response to one isolated event of a duration in seconds."""
    step = 0.5
    times = np.arange(0, duration + 32, step)
    return float(_response(np.zeros(1), np.array([duration]), times, hrf).max())


def _response(onsets: Array, durations: Array, times: Array, hrf: str) -> Array:
    """Convolve events with the haemodynamic response. An instant counts as 0.1 s."""
    first_level = require("nilearn.glm.first_level", "fmri")
    events = np.array([onsets, np.maximum(durations, 0.1), np.ones(len(onsets))])
    if np.ptp(np.diff(times)) > 1e-6:  # nilearn takes volumes to be evenly spaced
        grid = np.arange(times[0], times[-1] + 0.2, 0.1)
        return np.interp(times, grid, _response(onsets, durations, grid, hrf))
    steps = int(np.ceil((times[1] - times[0]) / 0.02))  # the same 20 ms at any repetition time
    return first_level.compute_regressor(events, hrf, times, oversampling=steps)[0][:, 0]


def design_matrix(
    onsets: Array,
    durations: Array,
    codes: Array,
    times: Array,
    hrf: str,
    high_pass: float | None,
) -> Array:
    """Return volumes x regressors: one for each distinct code in order, then drift and constant.

    The drift is a straight line, or with `high_pass` the cosines slower than that many Hz.
    """
    first_level = require("nilearn.glm.first_level", "fmri")
    drift = {"drift_model": "cosine", "high_pass": high_pass} if high_pass else {}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of a singular design, which is refused below
        nuisance = first_level.make_first_level_design_matrix(
            times, **(drift or {"drift_model": "polynomial", "drift_order": 1})
        )
    wanted = [
        _response(onsets[codes == c], durations[codes == c], times, hrf) for c in np.unique(codes)
    ]
    design = np.column_stack([*wanted, nuisance])
    lengths = np.linalg.norm(design, axis=0)
    if (
        design.shape[1] >= len(times)
        or not lengths.all()
        or np.linalg.cond(design / lengths) > _MAX_CONDITION_NUMBER
    ):
        raise InputError(
            f"{plural(len(wanted), 'weight')} cannot be told apart from each other and from the "
            f"baseline in {plural(len(times), 'volume')}. Look for conditions that always occur "
            "together, name any that is the baseline with --rest, or lower --high-pass."
        )
    return design


def condition_weights(series: Array, design: Array, n_conditions: int) -> Array:
    """Solve series = design @ weights by least squares; series is volumes x voxels."""
    return np.linalg.pinv(design)[:n_conditions] @ series

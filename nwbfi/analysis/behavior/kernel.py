"""Psychophysical kernels: which orientations and frames drive choices, and the learning index."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from nwbfi.analysis.behavior.energy import (
    even_orientations,
    frames_by_trial,
    orientation_energy,
    standardized,
)
from nwbfi.analysis.behavior.kernel_model import PRIORS, Kernel, Posterior, ideal_kernel
from nwbfi.analysis.behavior.psychometric import interval_columns
from nwbfi.analysis.behavior.trials import (
    Trials,
    rising_choices,
    stimulus_values,
    trials_of,
    with_two_choices,
)
from nwbfi.core.columns import Array, names_of
from nwbfi.core.declaration import declare
from nwbfi.core.errors import InputError, check_choice, plural, show
from nwbfi.core.progress import progress
from nwbfi.core.responses import Responses
from nwbfi.core.result import Quantity, Result, interval_quantities, provenance_of
from nwbfi.core.store import Series
from nwbfi.numerics.resampling import bootstrap_counts, generator

_MIN_EACH = 10  # trials of each choice
_CHECK_BINS = 10


@declare(
    command="kernel",
    cites=["liu2026"],
    measures=["learning_index"],
    flags={"energy": "series"},
    needs={"confidence": "n_bootstrap"},
)
def psychophysical_kernel(
    trials: Trials,
    energy: ArrayLike | Series,
    choice: str,
    *,
    stimulus: str | None = None,
    target: float = 0.0,
    between: Sequence[object] | None = None,
    priors: Mapping[str, float] | None = None,
    frequency: float | None = None,
    frequency_sd: float | None = None,
    where: str | None = None,
    n_bootstrap: int = 200,
    confidence: float = 0.95,
    seed: int = 0,
) -> Result:
    """Fit the orientation x time kernel of Liu et al. (2026), and their learning index.

    With e the z-scored energy of frame f at orientation theta::

        z = bias + sum_f sum_theta w_f w_theta e(f, theta)        |w_theta| = 1, w_f >= 0
        P(choice B) = lapse_a + (1 - lapse_a - lapse_b) / (1 + exp(-z))
        learning index = (sum_f w_f) (sum_theta w_theta cos 2(theta - target))

    The estimate is the mode of the posterior, with smoothness priors on both kernels.

    Parameters
    ----------
    trials : Session, Responses or DataFrame
    energy : array_like, shape (trials, frames, orientations), or a session's time series
        A row per row of `trials`, before `where`. Orientations are evenly spaced from 0 degrees,
        as `orientation_energy` gives them. Of a series, shape (samples, orientations), each trial
        takes the frames from its start to its stop.
    choice : str
        Trial column.
    stimulus : str, optional
        Signed trial column. Each orientation is z-scored on the trials where it is zero, and
        unless `between` is given, B is the choice for positive values. Without it, `energy` must
        be z-scored already.
    target : float
        The orientation that calls for choice B, in degrees.
    between : (A, B), optional
        The two choices. Default, without `stimulus`: the column's two values in sorted order.
    priors : dict, optional
        Changes to ``orientation_smoothness`` (0.5), ``time_shrinkage`` (6), ``time_smoothness``
        (60), ``bias_shrinkage`` (0.15) and ``mean_lapse`` (0.06).
    frequency, frequency_sd : float, optional
        For a series of images, the spatial frequency at which their energy is measured and its
        spread, in cycles per pixel.
    where : str, optional
        Keep the trials that match a pandas query.
    n_bootstrap : int
        Resamplings of the trials; 0 leaves the intervals out.
    confidence : float
        Coverage of the percentile intervals.
    seed : int

    Returns
    -------
    Result
        ``table`` has one row: ``learning_index``, ``bias``, ``lapse_a`` and ``lapse_b``, each with
        ``_low`` and ``_high``. ``tables["orientation"]`` and ``tables["time"]`` have the kernels,
        and ``tables["calibration"]`` the choices beside the model's predictions.

    Examples
    --------
    >>> import nwbfi
    >>> session = nwbfi.simulate_observer(300, 3).session
    >>> energy = session.series["orientation_energy"]
    >>> kernel = nwbfi.psychophysical_kernel(session, energy, "choice", n_bootstrap=0)
    >>> kernel.table["learning_index"].round(1).tolist()
    [3.2]
    """
    chosen = _checked_priors(priors or {})
    if not np.isfinite(target):
        raise InputError(f"target is an orientation in degrees; got {target}.")
    if frequency is not None or frequency_sd is not None:
        energy = _of_images(energy, frequency, frequency_sd)
    used, values = _with_energy(trials, energy, where, choice, *names_of(stimulus))
    ids = used.trials.index
    if stimulus is None:
        used, is_b, between = with_two_choices(used, choice, between)
    else:
        used, is_b, between = rising_choices(used, stimulus, choice, between)
    values = _z_scored(values[ids.get_indexer(used.trials.index)], used, stimulus)
    if min(is_b.sum(), (~is_b).sum()) < _MIN_EACH:
        raise InputError(
            f"A kernel needs at least {_MIN_EACH} trials of each choice, and some hundreds to be "
            f"useful; there are {(~is_b).sum()} and {is_b.sum()}. Widen --where."
        )

    best, converged = Posterior(values, is_b, np.ones(len(is_b)), chosen).mode(thorough=True)
    kernels, rng = [best], generator(seed)
    with progress("Kernel bootstrap", n_bootstrap) as advance:
        for _ in range(n_bootstrap):
            (counts,) = bootstrap_counts(rng, len(is_b), 1)
            drawn = counts > 0
            kernels.append(
                Posterior(values[drawn], is_b[drawn], counts[drawn], chosen).mode(False)[0]
            )
            advance(1)
    table, tables = _tabulate(kernels, target, confidence)
    tables["calibration"] = _calibration(best, values, is_b)

    row = table.assign(n_trials=len(is_b)).iloc[0]
    notes = [] if converged else ["The kernel's fit did not converge. Strengthen the priors."]
    if row.get("learning_index_high", 0) < 0:
        notes.append(
            f"The learning index is below zero: energy at {target:g} degrees leads away from "
            f"{choice} = {show(between[1])}. Check --target and --between."
        )
    interval = " ({learning_index_low:.3g} to {learning_index_high:.3g})" if n_bootstrap else ""
    return Result(
        "psychophysical_kernel",
        table.assign(n_trials=len(is_b)),
        _QUANTITIES,
        tables=tables,
        summary=(
            f"Learning index {row['learning_index']:.3g}{interval.format(**row)}, with {choice} = "
            f"{show(between[1])} for {target:g} degrees; {plural(len(best.time), 'frame')}."
        ),
        method=(
            "Choices were fitted by logistic regression on orientation energy, with a rank-one "
            "orientation x time kernel, lapses and smoothness priors. The learning index is the "
            "summed temporal kernel times the orientation kernel's dot product with the ideal one "
            "(Liu et al. 2026)."
            + bool(n_bootstrap)
            * f" Intervals come from {n_bootstrap} resamplings of the trials."
        ),
        provenance=provenance_of(used, notes, between=between, priors=chosen),
    )


def _checked_priors(priors: Mapping[str, float]) -> dict[str, float]:
    for name, value in priors.items():
        check_choice("Each of priors", name, PRIORS)
        if not 0 <= value < np.inf or (name == "mean_lapse" and value == 0):
            raise InputError(f"The prior {name!r} must be a positive number; got {value}.")
    return PRIORS | dict(priors)


def _of_images(
    images: ArrayLike | Series, frequency: float | None, frequency_sd: float | None
) -> Series:
    shape = np.shape(images.data if isinstance(images, Series) else images)
    if (
        frequency is None
        or frequency_sd is None
        or not isinstance(images, Series)
        or len(shape) != 3
    ):
        raise InputError(
            "--frequency and --frequency-sd go together, with a series of shape (frames, height, "
            f"width); this has the shape {shape}."
        )
    return Series(orientation_energy(images.data, frequency, frequency_sd), images.times, "")


def _with_energy(
    trials: Trials, energy: ArrayLike | Series, where: str | None, *needed: str
) -> tuple[Responses, Array]:
    """Return the usable trials, and their energy."""
    used = trials_of(trials, where, *needed)
    if isinstance(energy, Series):
        if energy.data.ndim != 2:
            raise InputError(
                f"A series of energy has shape (samples, orientations); got {energy.data.shape}. "
                "For images, give --frequency and --frequency-sd, or call orientation_energy."
            )
        used, values = frames_by_trial(energy, used)
    else:
        values, rows = np.asarray(energy), trials_of(trials, None).trials.index
        if values.ndim != 3 or len(values) != len(rows) or values.dtype.kind not in "iuf":
            raise InputError(
                f"energy must be numbers of shape ({len(rows)} trials, frames, orientations); got "
                f"{values.shape}. To select trials, pass all of them and use where."
            )
        values = values[rows.get_indexer(used.trials.index)]
    if values.shape[1] < 1 or values.shape[2] < 2:
        raise InputError(f"A kernel needs frames and 2 or more orientations; got {values.shape}.")
    gaps = np.asarray(~np.isfinite(values).all(axis=(1, 2)))
    return used.drop_trials(gaps, "gaps in the orientation energy"), values[~gaps].astype(float)


def _z_scored(energy: Array, used: Responses, stimulus: str | None) -> Array:
    """The priors and the learning index both assume this scale."""
    if stimulus is not None:
        return standardized(energy, energy[stimulus_values(used, stimulus) == 0])
    spread = float(np.median(energy.std(axis=(0, 1))))
    if not 0.3 < spread < 10:
        raise InputError(
            f"The energy has an SD of {spread:.3g}, so it is not z-scored. Name the signal's column"
            " with --stimulus, or give orientation_energy a reference."
        )
    return energy


def _tabulate(
    kernels: list[Kernel], target: float, confidence: float
) -> tuple[pd.DataFrame, dict[str, pd.DataFrame]]:
    """Tabulate the first kernel, with intervals from the rest."""
    orientation, time, bias, lapse_a, lapse_b = map(np.array, zip(*kernels, strict=True))
    angles = even_orientations(orientation.shape[1])
    ideal = ideal_kernel(angles, target)
    index = np.array([kernel.learning_index(ideal) for kernel in kernels])
    row = interval_columns("learning_index", index, confidence)
    if len(index) > 2:
        row["learning_index_var"] = index[1:].var(ddof=1)
    for name, values in [("bias", bias), ("lapse_a", lapse_a), ("lapse_b", lapse_b)]:
        row |= interval_columns(name, values.round(8), confidence)
    by_angle = {"orientation": angles, **interval_columns("weight", orientation, confidence)}
    by_frame = {"frame": np.arange(time.shape[1]), **interval_columns("weight", time, confidence)}
    return pd.DataFrame([row]), {
        "orientation": pd.DataFrame(by_angle | {"ideal": ideal}),
        "time": pd.DataFrame(by_frame),
    }


def _calibration(kernel: Kernel, energy: Array, is_b: Array) -> pd.DataFrame:
    drive = kernel.drive(energy)
    trials = pd.DataFrame({"drive": drive, "proportion": is_b, "fitted": kernel.chance_of_b(drive)})
    groups = trials.groupby(drive.argsort().argsort() * _CHECK_BINS // len(drive))
    return groups.mean().assign(n_trials=groups.size())


_QUANTITIES = interval_quantities(
    {
        "learning_index": Quantity("", "Summed frame weights times the match to the ideal kernel"),
        "learning_index_var": Quantity("", "Bootstrap variance of learning_index"),
        "bias": Quantity("", "Log odds of choice B with no energy"),
        "lapse_a": Quantity("", "Errors where choice A is plainly right"),
        "lapse_b": Quantity("", "Errors where choice B is plainly right"),
        "orientation": Quantity("deg", "Orientation of the stripes"),
        "frame": Quantity("", "Position of the frame in the trial, from 0"),
        "weight": Quantity("", "Weight in the kernel"),
        "ideal": Quantity("", "Weight in the ideal observer's kernel"),
        "drive": Quantity("", "Mean z of a tenth of the trials"),
        "proportion": Quantity("", "Share of those trials with choice B"),
        "fitted": Quantity("", "The share that the model predicts"),
    }
)

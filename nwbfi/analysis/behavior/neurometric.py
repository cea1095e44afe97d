"""Neurometric functions of single units and of the population, beside the subject's own."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Literal

import numpy as np

from nwbfi.analysis.behavior import decoder, sigmoids, strengths
from nwbfi.analysis.behavior.directions import with_direction
from nwbfi.analysis.behavior.neurometric_fits import Options, neurometric_result
from nwbfi.analysis.behavior.sigmoids import Model, Sigmoid
from nwbfi.analysis.behavior.strengths import Strengths
from nwbfi.core.columns import Array
from nwbfi.core.common_set import common_set
from nwbfi.core.declaration import declare
from nwbfi.core.errors import InputError, listing, plural
from nwbfi.core.limits import MAX_ROWS, check_size
from nwbfi.core.responses import Responses, noted
from nwbfi.core.result import Result
from nwbfi.numerics.moments import ratio
from nwbfi.numerics.resampling import bootstrap_counts, generator
from nwbfi.numerics.roc import bootstrap_areas, roc_area

MIN_TRIALS = 3
"""Fewest trials of each stimulus for a strength to count."""


@declare(
    command="neurometric",
    cites=["britten1992", "jiang2015"],
    measures=["threshold", "threshold_ratio"],
    needs={"confidence": "n_bootstrap", "between": "choice", "lapses": ["choice", "correct"]},
    formerly={"errors": "plain", "behavior_trials": "all"},
    one_at_a_time=True,
)
def neurometric_functions(
    responses: Responses,
    stimulus: str,
    *,
    direction: str | None = None,
    choice: str | None = None,
    correct: str | None = None,
    between: Sequence[object] | None = None,
    model: Model = "weibull",
    lapses: bool = False,
    criterion: float | None = None,
    n_bootstrap: int = 200,
    confidence: float = 0.95,
    seed: int = 0,
    errors: Literal["robust", "plain"] = "robust",
    behavior_trials: Literal["own", "all"] = "own",
) -> Result:
    """Fit each unit's neurometric function, in windows that grow bin by bin.

    At each strength c, with the sign that the unit prefers over the whole window::

        accuracy(c) = P(rate at +c > rate at -c)        ties count half; or against 0, if unsigned

    It is fitted as `psychometric_function` fits correct trials. Each unit uses the trials on which
    it was observed, and the strengths with at least 3 of each stimulus.

    Parameters
    ----------
    responses : Responses
        Trials x units x bins.
    stimulus : str
        Trial column: signed, with pairs -c and +c, or a strength with 0 for blank trials.
    direction : str, optional
        Trial column with the two sides or directions of an unsigned `stimulus`. The first value in
        order makes it negative.
    choice, correct : str, optional
        The column of choices (for a signed stimulus) or of outcomes. Either adds the subject's
        threshold, and the ratio to it.
    between : (A, B), optional
        The two choices, where the column has more values.
    model : {"weibull", "gaussian", "logistic"}
        The curve to fit.
    lapses : bool
        Fit a lapse rate to the subject's accuracy. Neurons have none.
    criterion : float, optional
        The proportion at threshold. Default: 0.816 for the Weibull, and 0.75 for the others.
    n_bootstrap : int
        Resamplings of the trials within each stimulus; 0 leaves the intervals out.
    confidence : float
        Coverage of the percentile intervals.
    seed : int
    errors : {"robust", "plain"}
        "plain" gives the percentile intervals of nwbfi 0.1.0, which are a little narrow.
    behavior_trials : {"own", "all"}
        The subject's threshold for a unit's ratio comes from that unit's own trials, or from all
        trials, as in nwbfi 0.1.0. They differ where cells were recorded at different times.

    Returns
    -------
    Result
        ``table`` has a row per unit and window: ``unit_id``, ``threshold``, ``threshold_in_range``,
        ``preferred`` and, with behaviour, ``threshold_ratio`` (neural over psychometric).
        ``tables["levels"]`` has the ROC areas, and ``tables["behavior"]`` the subject's fit.
        Where units have different trials, ``tables["unit_behavior"]`` has the fit on each one's.

    Examples
    --------
    >>> import nwbfi
    >>> session = nwbfi.simulate_recording(8, 420).session
    >>> responses = session.responses(align="stim_on", window=(0, 1))
    >>> fits = nwbfi.neurometric_functions(responses, "signal", n_bootstrap=0)
    >>> round(fits.table["threshold"].median())
    16
    """
    criterion = sigmoids.criterion_of(model, criterion)
    options = Options(
        stimulus,
        choice,
        correct,
        between,
        model,
        lapses,
        criterion,
        n_bootstrap,
        confidence,
        errors == "robust",
        behavior_trials == "own",
    )
    responses = with_direction(responses, stimulus, direction, choice, correct)
    found = Strengths.of(responses, stimulus)
    sigmoid = Sigmoid(model, found.values, accuracy=True, lapses=False)
    sigmoid.check_levels(repr(stimulus))
    used = found.keep_compared(responses)
    masks = found.masks(used)
    seen = np.asarray(~np.isnan(used.values).any(axis=2))
    counts = np.array([[seen[mask].sum(axis=0) for mask in pair] for pair in masks]).T
    enough = counts.min(axis=1) >= MIN_TRIALS  # units x strengths
    n = enough * ratio(2 * counts.prod(axis=1), np.maximum(counts.sum(axis=1), 1))
    few = enough.sum(axis=1) < len(sigmoid.free)
    reason = f"fewer than {len(sigmoid.free)} strengths with {MIN_TRIALS} trials of each stimulus"
    used, n = used.drop_units(few, reason), n[~few]

    windows, rates = strengths.growing_windows(used)
    rates = np.where(seen[:, ~few, None], rates, np.nan)
    shape = (1 + n_bootstrap, *rates.shape[1:], len(masks))
    sizes = dict(zip(["draws", "units", "windows", "strengths"], shape, strict=True))
    check_size("Ask for fewer draws or bins.", MAX_ROWS, **sizes)
    areas = _areas(rates.reshape(len(rates), -1), masks, n_bootstrap, seed).reshape(shape)
    areas = np.where(n[:, None] > 0, areas, np.nan)
    lean = np.nansum((areas[:, :, -1] - 0.5) * n * found.values, axis=2)
    preferred = np.where(lean < 0, -1, 1)  # each draw chooses again, as the estimate did
    areas = 0.5 + preferred[:, :, None, None] * (areas - 0.5)
    return neurometric_result(
        "neurometric_functions",
        "the area under each unit's ROC curve (Britten et al. 1992; Jiang et al. 2015)",
        responses,
        used,
        found,
        [used.units.index, windows],
        areas,
        n[:, None],
        {"preferred": preferred[0][:, None]},
        options,
        seed,
    )


def _areas(rates: Array, masks: list[tuple[Array, Array]], n_bootstrap: int, seed: int) -> Array:
    """Return ROC areas, shape (1 + draws, columns, strengths): the data's, then each draw's."""
    areas = np.empty((1 + n_bootstrap, rates.shape[1], len(masks)))
    for index, (a, b) in enumerate(masks):
        areas[0, :, index] = roc_area(rates[a | b], b[a | b])
        # Seeded by a stimulus's first trial, so that shared blank trials are resampled alike.
        weights = [
            bootstrap_counts(generator(seed, 1, int(mask.argmax())), mask.sum(), n_bootstrap).T
            for mask in (a, b)
        ]
        areas[1:, :, index] = bootstrap_areas(rates[a], rates[b], *weights)
    return areas


@declare(
    command="neurometric",
    when="population",
    only=["ridge"],
    cites=["liu2026"],
    measures=["threshold", "threshold_ratio"],
    needs={"confidence": "n_bootstrap", "between": "choice", "lapses": ["choice", "correct"]},
    formerly={"errors": "plain"},
)
def population_neurometric(
    responses: Responses,
    stimulus: str,
    *,
    direction: str | None = None,
    choice: str | None = None,
    correct: str | None = None,
    between: Sequence[object] | None = None,
    ridge: float = 0.0,
    model: Model = "weibull",
    lapses: bool = False,
    criterion: float | None = None,
    n_bootstrap: int = 1000,
    confidence: float = 0.95,
    seed: int = 0,
    errors: Literal["robust", "plain"] = "robust",
) -> Result:
    """Fit the neurometric function of a leave-one-out linear decoder, in growing windows.

    At each strength, each trial x is called +c if, from all the other trials::

        (mean_+ - mean_-)' S^-1 (x - (mean_+ + mean_-) / 2) > 0

    S is the pooled covariance. Accuracy is the mean over the two stimuli, and is fitted as
    `psychometric_function` fits correct trials.

    Parameters
    ----------
    responses : Responses
        Trials x units x bins. Without a ridge, a strength needs N + 6 trials for N units.
    stimulus, direction, choice, correct, between, model, lapses, criterion
        As in `neurometric_functions`.
    ridge : float
        Add this fraction of each unit's variance to the diagonal of S.
    n_bootstrap : int
        Binomial draws about the measured accuracies; 0 leaves the intervals out.
    confidence : float
        Coverage of the percentile intervals.
    seed : int
    errors : {"robust", "plain"}
        "plain" gives the percentile intervals of nwbfi 0.1.0, which are a little narrow.

    Returns
    -------
    Result
        ``table`` has a row per window: ``n_units``, ``threshold``, ``threshold_in_range`` and, with
        behaviour, ``threshold_ratio``. ``tables["levels"]`` has the accuracies, and
        ``tables["behavior"]`` the subject's fit.

    Examples
    --------
    >>> import nwbfi
    >>> session = nwbfi.simulate_recording(8, 420).session
    >>> responses = session.responses(align="stim_on", window=(0, 1))
    >>> fit = nwbfi.population_neurometric(responses, "signal", n_bootstrap=0)
    >>> fit.table["threshold"].round().tolist()
    [9.0]
    """
    criterion = sigmoids.criterion_of(model, criterion)
    options = Options(
        stimulus,
        choice,
        correct,
        between,
        model,
        lapses,
        criterion,
        n_bootstrap,
        confidence,
        errors == "robust",
    )
    if not 0 <= ridge < np.inf:
        raise InputError(f"ridge must be zero or more, such as 0.1; got {ridge}.")
    responses = with_direction(responses, stimulus, direction, choice, correct)
    found = Strengths.of(responses, stimulus)
    found, used = _decodable(found, common_set(found.keep_compared(responses)), ridge)
    Sigmoid(model, found.values, accuracy=True, lapses=False).check_levels(repr(stimulus))
    masks, (windows, rates) = found.masks(used), strengths.growing_windows(used)
    measured = np.array(
        [
            [decoder.accuracy(part[a], part[b], ridge) for a, b in masks]
            for part in rates.transpose(2, 0, 1)
        ]
    )
    n = np.array([round(4 / (1 / a.sum() + 1 / b.sum())) for a, b in masks])
    check_size("Ask for fewer draws or bins.", MAX_ROWS, draws=n_bootstrap, points=measured.size)
    worth = decoder.independent_trials(measured, n, rates.shape[1]) if options.robust else n
    draws = generator(seed, 1).binomial(worth, measured, (n_bootstrap, *measured.shape)) / worth
    return neurometric_result(
        "population_neurometric",
        "that of a linear decoder under leave-one-out cross-validation (Liu et al. 2026)",
        responses,
        used,
        found,
        [windows],
        np.r_[measured[None], draws],
        n,
        {"n_units": rates.shape[1]},
        options,
        seed,
    )


def _decodable(found: Strengths, used: Responses, ridge: float) -> tuple[Strengths, Responses]:
    """Leave out the strengths with too few trials for the population."""
    n_units = used.values.shape[1]
    check_size("Keep fewer units with --units.", 4 * MAX_ROWS, units=n_units, partners=n_units)
    counts, needed = np.sum(found.masks(used), axis=2), 6 + (0 if ridge else n_units)
    enough = (counts.min(axis=1) >= MIN_TRIALS) & (counts.sum(axis=1) >= needed)
    if enough.all():
        return found, used
    message = (
        f"Decoding {plural(n_units, 'unit')} needs {needed} trials at a strength, {MIN_TRIALS} or "
        f"more of each stimulus. The strengths {listing(found.values[~enough].tolist())} have "
        f"{listing(counts.sum(axis=1)[~enough])}, and are left out."
        + (not ridge)
        * " Keep fewer units with --units, or regularise with --ridge 0.5."
    )
    if not enough.any():
        raise InputError(message)
    found = replace(found, values=found.values[enough])
    return found, noted(found.keep_compared(used, "has too few trials"), message)

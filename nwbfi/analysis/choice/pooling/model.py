"""The pooling model: how many neurons, read out how, account for behaviour?"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from nwbfi.analysis.behavior import sigmoids, strengths
from nwbfi.analysis.behavior.directions import with_direction
from nwbfi.analysis.behavior.sigmoids import Model, Sigmoid
from nwbfi.analysis.choice.pooling import pool_inputs, pool_report, pool_windows
from nwbfi.analysis.choice.pooling.pool_grid import class_column, goodness_of_fit, run_grid
from nwbfi.analysis.choice.pooling.pool_inputs import Neurons
from nwbfi.analysis.choice.pooling.pool_trials import WEIGHTINGS, Pool
from nwbfi.analysis.several import provenance_of_several
from nwbfi.core.columns import Array, names_of
from nwbfi.core.declaration import declare
from nwbfi.core.errors import InputError, check_choice, listing, unknown
from nwbfi.core.limits import MAX_ROWS, check_count, check_size
from nwbfi.core.responses import Responses
from nwbfi.core.result import Provenance, Result, provenance_of
from nwbfi.numerics.resampling import generator

_SIZES = (1, 2, 4, 8, 16, 32, 64, 128, 256, 512)


@declare(
    command="pooling",
    cites=["jiang2015", "shadlen1996"],
    measures=["threshold"],
    needs={"between": "choice", "between_correlation": "cell_class"},
)
def pooling_model(
    responses: Responses | Sequence[Responses],
    stimulus: str,
    *,
    direction: str | None = None,
    choice: str | None = None,
    correct: str | None = None,
    between: Sequence[object] | None = None,
    threshold: float | None = None,
    cp: float | Mapping[str, float] | None = None,
    cell_class: str | None = None,
    pool_sizes: Sequence[int] | Mapping[str, Sequence[int]] = _SIZES,
    window_stops: Sequence[float] | None = None,
    weighting: str | Sequence[str] | None = None,
    fano_factor: float | None = None,
    correlation: float | Mapping[str, float] = 0.028,
    between_correlation: float = 0.01,
    pooling_noise: float = 2.0,
    n_trials: int = 50,
    n_repeats: int = 200,
    model: Model = "weibull",
    lapses: bool = False,
    criterion: float | None = None,
    seed: int = 0,
) -> Result:
    """Simulate decisions from pools of measured neurons (Jiang et al. 2015).

    Each repeat samples neurons with replacement. On each trial their counts x are Gaussian with the
    measured means and variances, and the pool's response is::

        X = sum_i w_i x_i + noise        var(noise) = pooling_noise * mean(sum_i |w_i| x_i)

    The choice is correct if X is larger for the test stimulus than in an independent draw for the
    reference: the blank, or for a signed stimulus each neuron's non-preferred sign. CP is measured
    at zero stimulus. The goodness of fit is 100 (1 - mean abs(simulated - measured) / measured),
    over the threshold and each class's CP.

    Parameters
    ----------
    responses : Responses, or a sequence of them
        Spike counts of one recording, or of several with the same time bins.
    stimulus : str
        Trial column: signed, with pairs -c and +c, or a strength with 0 for blank trials.
    direction : str, optional
        Trial column with the two sides or directions of an unsigned `stimulus`. The first value in
        order makes it negative.
    choice, correct : str, optional
        Trial columns from which to measure the CPs (`choice`) and the threshold (`correct`, or
        `choice` for a signed stimulus).
    between : (A, B), optional
        The two choices, where the column has more values.
    threshold, cp : float, and float or dict of class to float, optional
        Measured values to fit, in place of those from the trials.
    cell_class : str, optional
        Unit column. The grid has every combination of the classes' pool sizes.
    pool_sizes : sequence of int, or dict of class to sequence of int
        Neurons of each class.
    window_stops : sequence of float, optional
        Ends of the integration windows in seconds, among the bin edges. Default: every bin's end.
        All windows start with the first bin.
    weighting : str or sequence of str, optional
        Any of "uniform", "amplitude_per_trial", "mean_amplitude", "mean_amplitude_per_class",
        "d_prime" and "d_prime_per_class". Default: all that differ. The largest weight in the
        pool, or in each class, is 1.
    fano_factor : float, optional
        Set every variance to this times the mean. Default: the measured variances.
    correlation : float, or dict of class to float
        Noise correlation within a class. The default is the paper's, for the LGN.
    between_correlation : float
        Noise correlation between classes.
    pooling_noise : float
        The variance that is added to a pool, over its mean.
    n_trials, n_repeats : int
        Trials at each strength and at zero, and samples of neurons.
    model, lapses, criterion
        As in `neurometric_functions`. Only the subject has lapses.
    seed : int

    Returns
    -------
    Result
        ``table`` has a row per weighting, window and pool: ``n_units``, ``threshold`` (the median
        over repeats), ``threshold_in_range``, ``cp`` and, given behaviour, ``goodness_of_fit``.
        With classes such as P, the columns are ``n_units[P]`` and ``cp[P]``. ``tables["best"]`` has
        each weighting's best row, and ``tables["measured"]`` what was fitted.
        ``tables["distributions"]`` and ``tables["neurons"]`` describe the largest pool.
        ``tables["windows"]`` compares the weightings in each window, with Monte Carlo errors.

    Examples
    --------
    >>> import nwbfi
    >>> session = nwbfi.simulate_recording(8, 420).session
    >>> responses = session.responses(align="stim_on", window=(0, 1))
    >>> pool = nwbfi.pooling_model(responses, "signal", pool_sizes=[2, 32], n_repeats=5)
    >>> threshold = pool.table["threshold"]
    >>> bool(threshold.iloc[-1] < threshold.iloc[0])  # the larger pool is finer
    True
    """
    criterion = sigmoids.criterion_of(model, criterion)
    check_count("n_trials", n_trials, least=10)
    check_count("n_repeats", n_repeats, least=2)
    for name, value in [("pooling_noise", pooling_noise), ("fano_factor", fano_factor)]:
        if value is not None and not 0 <= value < np.inf:
            raise InputError(f"{name} must be zero or more; got {value}.")
    given: list[Any] = list(responses) if isinstance(responses, list | tuple) else [responses]
    if not given:
        raise InputError("The pooling model needs at least one recording.")
    given = [with_direction(one, stimulus, direction, choice, correct) for one in given]
    used = [pool_inputs.usable(one, stimulus, cell_class) for one in given]
    neurons = _in_windows(pool_inputs.measure(used, stimulus, cell_class), window_stops)
    if fano_factor is not None:
        neurons = replace(neurons, variance=fano_factor * neurons.mean)
    sigmoid = Sigmoid(model, neurons.strengths.values, accuracy=True, lapses=False)
    sigmoid.check_levels(repr(stimulus))
    classes = neurons.classes
    pool = Pool(
        neurons,
        _sizes(pool_sizes, classes),
        _correlations(correlation, between_correlation, classes),
        pooling_noise,
        n_trials,
    )
    distinct = [name for name in WEIGHTINGS if len(classes) > 1 or "per_class" not in name]
    weightings = names_of(weighting) or distinct
    for name in weightings:
        check_choice("weighting", name, WEIGHTINGS)
    _check_memory(pool, n_repeats, len(weightings))

    notes: list[str] = []
    cps = {} if cp is None else _by_class("cp", cp, classes)
    if cp is None and choice is not None:
        cps, own_cp, notes = pool_inputs.measured_cp(used, neurons, choice, correct, between)
        pool = replace(
            pool, neurons=replace(neurons, table=neurons.table.assign(measured_cp=own_cp))
        )
    target = threshold
    if target is None and (correct or (choice and neurons.strengths.signed)):
        trials = [strengths.correct_trials(one, stimulus, choice, correct, between) for one in used]
        x, hit = map(np.concatenate, zip(*trials, strict=True))
        curve = strengths.accuracy_curve(x, hit, model, lapses, 0, generator(seed))
        target = float(curve.thresholds(criterion)[0])
        if not curve.in_range(criterion):
            notes.append(
                "The subject's threshold is outside the tested strengths: an extrapolation."
            )
    if not all(0 < value <= 1 for value in cps.values()) or not (
        target is None or 0 < target < np.inf
    ):
        raise InputError(f"threshold must be positive, and cp from 0 to 1; got {target} and {cps}.")
    measured = {} if target is None else {"threshold": target}
    measured |= {class_column("cp", name, classes): value for name, value in cps.items()}

    tables, repeats = run_grid(pool, weightings, n_repeats, sigmoid, criterion, seed)
    grid = tables.pop("grid")
    if measured:
        grid["goodness_of_fit"] = goodness_of_fit(grid, measured)
        best = grid.loc[grid.groupby("weighting")["goodness_of_fit"].idxmax()]
        tables["best"] = best.sort_values("goodness_of_fit", ascending=False, kind="stable")
        tables["measured"] = pd.DataFrame([measured])
    tables["windows"] = pool_windows.by_window(grid, repeats, measured, list(neurons.windows))
    if len(used) == 1:
        own = tables["neurons"].drop(columns="recording")
        tables["neurons"] = own.rename(columns={"source_unit": "unit_id"})
    notes += pool_report.notes(grid, pool, measured)
    return Result(
        "pooling_model",
        grid,
        pool_report.quantities(neurons) | pool_windows.quantities(stimulus),
        tables=tables,
        summary=pool_report.summary(grid, pool, measured),
        method=pool_report.method(pool, n_repeats, model, criterion),
        provenance=_provenance(
            used,
            notes,
            pool_sizes=dict(zip(classes, pool.sizes, strict=True)),
            weighting=weightings,
            criterion=criterion,
        ),
    )


def _provenance(used: list[Responses], notes: list[str], **resolved: Any) -> Provenance:
    if len(used) == 1:
        return provenance_of(used[0], notes, **resolved)
    listed = [
        {"source": one.source, "responses": one.parameters, "n_trials": len(one.trials)}
        for one in used
    ]
    return provenance_of_several(listed, [one.drop_log for one in used], notes, **resolved)


def _in_windows(neurons: Neurons, stops: Sequence[float] | None) -> Neurons:
    if stops is None:
        return neurons
    ends = np.asarray(neurons.windows.get("window_stop", []))
    matches = np.isclose(ends[:, None], np.ravel(stops), rtol=0, atol=1e-9)
    if not (matches.size and matches.any(axis=0).all()):
        raise InputError(
            f"Each window must stop where a time bin ends ({listing(ends.tolist())}); got "
            f"{listing(np.ravel(stops).tolist())}. Count with a --window and --bin that fit."
        )
    keep = matches.any(axis=1)
    mean, variance = neurons.mean[:, :, keep], neurons.variance[:, :, keep]
    return replace(neurons, mean=mean, variance=variance, windows=neurons.windows[keep])


def _by_class(option: str, value: Any, classes: list[str]) -> dict[str, Any]:
    """Give every class the one value, or check that a mapping names each class."""
    if not isinstance(value, Mapping):
        return dict.fromkeys(classes, value)
    named = {str(name): own for name, own in value.items()}
    for name in named:
        if name not in classes:
            raise unknown("cell class", name, classes)
    if len(named) < len(classes):
        raise InputError(f"{option} needs a value for each of the classes {listing(classes)}.")
    return {name: named[name] for name in classes}


def _sizes(pool_sizes: Any, classes: list[str]) -> list[Array]:
    sizes = [
        np.unique([check_count("Each pool size", size, least=1) for size in np.ravel(own)])
        for own in _by_class("pool_sizes", pool_sizes, classes).values()
    ]
    if not all(own.size for own in sizes):
        raise InputError("pool_sizes needs at least one size for each class.")
    return sizes


def _correlations(within: Any, between: float, classes: list[str]) -> Array:
    matrix = np.full((len(classes), len(classes)), float(between))
    np.fill_diagonal(matrix, list(_by_class("correlation", within, classes).values()))
    if not (np.abs(matrix) <= 1).all() or np.linalg.eigvalsh(matrix)[0] < -1e-12:
        raise InputError(
            "No large pool can have these correlations. Keep correlation from 0 to 1, and "
            f"between_correlation from 0 to that; got {within} and {between}."
        )
    return matrix


def _check_memory(pool: Pool, n_repeats: int, n_weightings: int) -> None:
    n_levels, _, n_windows, _ = pool.neurons.mean.shape
    cells, largest = math.prod(map(len, pool.sizes)), sum(int(own[-1]) for own in pool.sizes)
    fix = (
        f"With the classes {listing(pool.neurons.classes)}, ask for fewer or smaller pools, or "
        "fewer windows, trials or repeats."
    )
    for each in [{"pools": cells, "levels": n_levels}, {"neurons": largest}]:
        check_size(fix, MAX_ROWS, **each, windows=n_windows, trials=pool.n_trials)
        check_size(
            fix, 2 * MAX_ROWS, **each, windows=n_windows, repeats=n_repeats, weightings=n_weightings
        )
    check_size(fix, MAX_ROWS, neurons=largest, levels=n_levels, trials=pool.n_trials)

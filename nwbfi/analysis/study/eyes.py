"""What the eyes did in one recording, and whether choices or information go with it."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any, Literal

import numpy as np
import pandas as pd

from nwbfi.analysis.information.comparisons import Plan
from nwbfi.analysis.information.halves import COLUMNS, comparable_trials, information_in
from nwbfi.analysis.study import gaze
from nwbfi.core.columns import Array, conditions, levels, names_of
from nwbfi.core.declaration import declare
from nwbfi.core.errors import InputError, listing, plural
from nwbfi.core.limits import check_count
from nwbfi.core.responses import Responses, labelled
from nwbfi.core.result import Quantity, Result, provenance_of
from nwbfi.core.store import Series
from nwbfi.numerics.resampling import generator

FRACTIONS = (0.9, 0.8, 0.7, 0.6, 0.5, 0.4)
MIN_CHOICES = 26
"""Fewest trials of each choice at a stimulus level for decoding it."""

_QUANTITIES = {
    "eye_distance": Quantity("", "Distance from the recording's mean eye position"),
    "stimulus": Quantity("", "Value of the stimulus"),
    "choice_decoding": Quantity("", "Cross-validated accuracy of the choice from the eyes"),
    "split_by": Quantity("", "What the trials were ranked by: position or speed"),
    "side": Quantity("", "low: the nearest or slowest trials; high: the farthest or fastest"),
    "fraction": Quantity("", "Share of each stimulus's trials that was kept"),
}


@declare(
    command="eyes",
    cites=["liu2026"],
    needs={
        "between": "stimulus",
        "fractions": "stimulus",
        "subsample": "stimulus",
        "n_subsets": "subsample",
        "n_folds": "choice",
    },
    time_course=False,
    formerly={"errors": "plain"},
)
def eye_controls(
    responses: Responses,
    series: Mapping[str, Series],
    stimulus: str | None = None,
    choice: str | None = None,
    *,
    position: str | Sequence[str] | None = None,
    pupil: str | None = None,
    smoothing: int = 6,
    between: Sequence[object] | None = None,
    fractions: Sequence[float] = FRACTIONS,
    subsample: int | None = None,
    n_subsets: int = 100,
    n_folds: int = 10,
    seed: int = 0,
    errors: Literal["robust", "plain"] = "robust",
) -> Result:
    """Measure the eyes on each trial, decode the choice from them, and split the trials by them.

    Position, velocity, speed and pupil size are means over the window in which spikes were
    counted. Velocity is (p[i + smoothing] - p[i]) / (t[i + smoothing] - t[i]). A trial with valid
    samples for under half of its window is dropped and logged.

    Parameters
    ----------
    responses : Responses
        Trials x units; time bins are merged.
    series : mapping of str to (data, times, unit)
        Usually ``session.series``. NaN, and a pupil size of zero, mean that tracking was lost.
    stimulus : str, optional
        Trial column. Information is then estimated on the trials nearest to and farthest from the
        mean position, and on the slowest and fastest.
    choice : str, optional
        Trial column with two values, decoded by linear discriminant analysis at each stimulus
        value that has over 25 trials of both. The more common choice is subsampled.
    position : str or (str, str), optional
        The series of x and y, or one for each. Default: the only one named for eye or gaze.
    pupil : str, optional
        Default: the only series named for the pupil, if any.
    smoothing : int
        Samples that velocity is averaged over.
    between : (A, B), optional
        The two stimulus values to compare.
    fractions : sequence of float
        The shares of trials to keep in the splits; empty for no splits.
    subsample : int, optional
        Average the information over random subsets of this many units.
    n_subsets, n_folds : int
        How many subsets of units, and how many folds for decoding.
    seed : int
    errors
        As in `fisher_information`.

    Returns
    -------
    Result
        ``table`` has a row per trial. ``tables["recording"]`` has each variable's ``_mean`` and
        ``_var`` across trials, and ``choice_decoding`` (chance is 0.5); ``tables["decoding"]``
        has that per stimulus value; ``tables["splits"]`` has the information in each split.

    Examples
    --------
    >>> import nwbfi
    >>> session = next(iter(nwbfi.simulate_study(4, (6, 6), 360).recordings.values()))
    >>> responses = session.responses(align="stim_on", window=(0, 1))
    >>> eyes = nwbfi.eye_controls(responses, session.series, "signal", fractions=[0.5])
    >>> sorted(eyes.tables)
    ['recording', 'splits']
    """
    check_count("smoothing", smoothing, least=1)
    check_count("n_folds", n_folds, least=2, most=MIN_CHOICES)
    check_count("n_subsets", n_subsets, least=1)
    if not all(0 < fraction < 1 for fraction in fractions):
        raise InputError(f"fractions must lie between 0 and 1; got {listing(fractions)}.")
    used = labelled(responses, *names_of(stimulus))
    position, pupil = gaze.find_series(series, position, pupil)
    eyes, quantities = gaze.per_trial(used, series, position, pupil, smoothing)
    lost = eyes.isna().any(axis=1).to_numpy()
    used, eyes = used.drop_trials(lost, "the eye was not tracked"), eyes[~lost]
    notes = [] if pupil else ["There is no series of pupil size, so it is left out. See --pupil."]
    if lost.mean() > 0.2:
        notes.append(f"The eye was not tracked on {lost.sum()} of {plural(len(lost), 'trial')}.")

    variables = eyes.drop(columns="eye_speed")  # the five of Liu et al. (2026)
    overall: dict[str, float] = {}
    for name, (unit, meaning) in [(name, quantities[name]) for name in variables]:
        overall |= {f"{name}_mean": eyes[name].mean(), f"{name}_var": eyes[name].var()}
        quantities[f"{name}_mean"] = Quantity(unit, f"{meaning}: mean across trials")
        quantities[f"{name}_var"] = Quantity(f"({unit})^2", f"{meaning}: variance across trials")
    offset = eyes[["eye_x", "eye_y"]] - eyes[["eye_x", "eye_y"]].mean()
    eyes["eye_distance"] = np.linalg.norm(offset, axis=1)
    summary = (
        f"Eye position varies across trials with an SD of {eyes['eye_x'].std():.3g} (x) and "
        f"{eyes['eye_y'].std():.3g} (y) {quantities['eye_x'].unit}."
    )
    tables = {}
    if choice is not None:
        decoding = _decoding(used, variables.to_numpy(), stimulus, choice, n_folds, seed)
        if decoding.empty:
            notes.append(f"Choices were not decoded: that needs {MIN_CHOICES} of both at a level.")
        else:
            tables["decoding"] = decoding
            overall["choice_decoding"] = accuracy = decoding["choice_decoding"].mean()
            summary += f"\nThe eyes predict {accuracy:.1%} of choices; chance is 50%."
    if stimulus is not None and len(fractions):
        plan, compared = comparable_trials(used, stimulus, between)
        used = used.drop_units(
            ~used.units.index.isin(compared.units.index), "constant, or has gaps"
        )
        size = len(used.units) if subsample is None else check_count("subsample", subsample, 1)
        options = {"subsample": size, "n_subsets": n_subsets, "seed": seed, "errors": errors}
        splits, described, refusals = _splits(compared, plan, eyes, fractions, options)
        quantities |= described
        if refusals:
            notes.append(f"{plural(len(refusals), 'split')} of the trials failed. {refusals[0]}")
        if not splits.empty:
            tables["splits"] = splits
    distance = _QUANTITIES["eye_distance"]._replace(unit=quantities["eye_x"].unit)
    return Result(
        "eye_controls",
        eyes.reset_index(),
        _QUANTITIES | quantities | {"eye_distance": distance},
        tables={"recording": pd.DataFrame([overall]), **tables},
        summary=summary,
        method=_method(tables, smoothing, n_folds),
        provenance=provenance_of(used, notes, position=position, pupil=pupil),
    )


def _decoding(
    responses: Responses, eyes: Array, stimulus: str | None, choice: str, n_folds: int, seed: int
) -> pd.DataFrame:
    choices = levels(responses.trials, choice)
    if len(choices.values) != 2:
        raise InputError(
            f"Decoding needs two choices; {choice!r} has {listing(choices.values)}. Keep two "
            "with --where."
        )
    found, codes = conditions(responses.trials, names_of(stimulus))
    spread = eyes.std(axis=0)
    varies = spread > 1e-9 * np.abs(eyes).max(axis=0)
    standard, rows = eyes[:, varies] / spread[varies], []
    for code, value in enumerate(["all"] if stimulus is None else found[stimulus]):
        rng = generator(seed, code)
        a, b = (rng.permutation(standard[(codes == code) & (choices.codes == c)]) for c in (0, 1))
        if (n := min(len(a), len(b))) >= MIN_CHOICES:
            accuracy = discriminant_accuracy(a[:n], b[:n], n_folds)
            rows.append({"stimulus": value, "n_trials": 2 * n, "choice_decoding": accuracy})
    return pd.DataFrame(rows)


def discriminant_accuracy(a: Array, b: Array, n_folds: int) -> float:
    """Cross-validate a linear discriminant between two arrays of equal shape (trials, features)."""
    correct = 0
    for fold in range(n_folds):
        test = np.arange(len(a)) % n_folds == fold
        mean_a, mean_b = a[~test].mean(axis=0), b[~test].mean(axis=0)
        residuals = np.r_[a[~test] - mean_a, b[~test] - mean_b]
        weights = np.linalg.lstsq(residuals.T @ residuals, mean_b - mean_a)[0]
        boundary = weights @ (mean_a + mean_b) / 2
        correct += np.sum(a[test] @ weights <= boundary) + np.sum(b[test] @ weights > boundary)
    return correct / (2 * len(a))


def _splits(
    responses: Responses,
    plan: Plan,
    eyes: pd.DataFrame,
    fractions: Sequence[float],
    options: dict[str, Any],
) -> tuple[pd.DataFrame, dict[str, Quantity], list[str]]:
    """Return the information in each split, its units, and why some splits have none."""
    by_level = eyes.loc[responses.trials.index].groupby(
        levels(responses.trials, plan.stimulus).codes
    )
    rows, refusals = [], []
    quantities: dict[str, Quantity] = {}
    columns = {"position": "eye_distance", "speed": "eye_speed"}
    for split_by, side in itertools.product(columns, ["low", "high"]):
        rank = by_level[columns[split_by]].rank(method="first", ascending=side == "low", pct=True)
        for fraction in sorted(set(fractions), reverse=True):
            try:
                part = responses.drop_trials(rank.to_numpy() > fraction, "not in the split")
                found = information_in(part, plan, **options)
            except InputError as error:
                refusals.append(str(error))
                continue
            quantities = dict(found.quantities)
            (row,) = found.table[["n_units", "n_trials", *COLUMNS]].to_dict("records")
            rows.append({"split_by": split_by, "side": side, "fraction": fraction, **row})
    return pd.DataFrame(rows), quantities, refusals


def _method(tables: Mapping[str, pd.DataFrame], smoothing: int, n_folds: int) -> str:
    text = (
        f"Eye position, velocity (smoothed over {smoothing} samples) and, where recorded, pupil "
        "size were averaged over each trial's counting window, following Liu et al. (2026)."
    )
    if "decoding" in tables:
        text += (
            " Choices were decoded from them by linear discriminant analysis, with balanced "
            f"classes and {n_folds}-fold cross-validation."
        )
    if "splits" in tables:
        text += " Fisher information was estimated on trials selected by eye position and speed."
    return text

"""Each voxel's or unit's preferred stimulus, and how firmly it holds it."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import special

from nwbfi.analysis.maps.places import PLACE_QUANTITIES, places
from nwbfi.analysis.maps.runs import Runs, comparable, fold_preferences, in_runs, usable, varying
from nwbfi.analysis.tuning.significance import anova_p
from nwbfi.core.columns import Array
from nwbfi.core.common_set import common_set
from nwbfi.core.declaration import declare
from nwbfi.core.errors import InputError, listing, plural, show
from nwbfi.core.responses import Responses
from nwbfi.core.result import Quantity, Result, provenance_of
from nwbfi.numerics.moments import group_moments, group_sums, ratio


@declare(
    command="preferences",
    cites=["goncalves2015"],
    measures=["peak_response", "stability"],
    time_course=False,
)
def preference_map(
    responses: Responses,
    stimulus: str,
    *,
    run: str | None = None,
    between: Sequence[object] | None = None,
    seed: int = 0,
) -> Result:
    """Label each voxel or unit with the stimulus that gives its largest mean response.

    Every voxel gets a label, noise too. ``stability`` is the share of leave-two-runs-out folds
    that give the same one; the folds overlap, so it is high even for noise, and ``anova_p`` is the
    test of tuning. Units that never vary are dropped.

    Parameters
    ----------
    responses : Responses
        From `read_bold`, or any other.
    stimulus : str
        Trial column of numbers or labels.
    run : str, optional
        Trial column that holds the run. Default: ``run`` if there is one; otherwise, or with
        ``""``, each stimulus's trials are cut, in order, into up to eight runs.
    between : pair of values, optional
        Also map the second's response minus the first's, with its paired t over runs.
    seed : int
        Breaks ties within folds.

    Returns
    -------
    Result
        ``table`` has a row per voxel: ``unit_id``, its place (``i``, ``j``, ``k``), ``preferred``,
        ``peak_response``, ``mean_response`` (for BOLD, percent signal change from rest),
        ``anova_p``, with three runs or more ``stability``, and with `between` ``contrast``,
        ``contrast_t`` and ``contrast_p``. ``tables["conditions"]`` has a row per stimulus.
        ``arrays["profiles"]`` is stimuli x voxels, and ``arrays["weights"]`` has the response for
        each row of ``tables["weight_rows"]`` (a run and a stimulus) x voxels.

    Examples
    --------
    >>> import nwbfi
    >>> voxels = nwbfi.simulate_columns((12, 12, 1))
    >>> found = nwbfi.preference_map(voxels, "disparity").table
    >>> round(float((found["preferred"].to_numpy() == voxels.units["true_preferred"]).mean()), 1)
    0.8
    """
    used, run = usable(responses, stimulus, run)
    used = varying(common_set(used))
    found = in_runs(used, stimulus, run)
    values, (n_runs, n_conditions) = found.conditions.values, found.shape
    moments = group_moments(used.rates[:, :, 0], found.conditions.codes, n_conditions)
    best = moments.mean.argmax(axis=0)
    table = places(used).assign(
        preferred=values[best],
        peak_response=moments.mean.max(axis=0),
        mean_response=moments.mean.mean(axis=0),
        anova_p=anova_p(moments),
    )
    counts = found.counts
    sums = group_sums(used.rates[:, :, 0], found.cells, counts.size)
    weights = ratio(sums, counts.reshape(-1, 1)).reshape(n_runs, n_conditions, -1)
    notes = []
    if (whole := counts.all(axis=1)).sum() >= 3:
        kept, _ = fold_preferences(comparable(weights[whole], seed))
        table["stability"] = (kept == best).mean(axis=0)
    else:
        notes.append("There is no stability: it needs three runs that each have every stimulus.")
    if table["anova_p"].isna().all():
        notes.append("No stimulus is repeated, so anova_p is NaN.")
    if tied := int(((moments.mean == moments.mean.max(axis=0)).sum(axis=0) > 1).sum()):
        notes.append(f"In {plural(tied, 'unit')} the best stimuli tie; the first is preferred.")
    noun = "voxel" if "i" in table else "unit"
    shares = np.bincount(best, minlength=n_conditions) / len(best)
    summary = (
        f"{(table['anova_p'] < 0.05).sum():,} of {plural(len(table), noun)} are tuned to {stimulus}"
        f" (ANOVA p < 0.05). Most often preferred: {show(values[shares.argmax()])}"
        f" ({shares.max():.0%}). Mean response {moments.mean.mean():.3g} {used.rate_unit}."
    )
    if between is not None:
        table = table.assign(**_contrast(found, weights, between))
        peak = table.loc[[table["contrast_t"].idxmax()]].to_dict("records")[0]
        where = f"({peak['i']}, {peak['j']}, {peak['k']})" if "k" in peak else peak["unit_id"]
        summary += (
            f"\n{between[1]} minus {between[0]} has its largest t at {noun} {where}:"
            f" {peak['contrast_t']:.3g}."
        )
    present = np.nonzero(counts)
    by_run = weights[present].mean(axis=1)
    spread = group_moments(by_run, present[1], n_conditions)
    conditions = {"condition": values, "share": shares, "mean_response": moments.mean.mean(axis=1)}
    conditions["response_se"] = np.sqrt(spread.variance / spread.n)
    rows = {"run": found.runs.values[present[0]], "condition": values[present[1]]}
    grid: dict[str, Array] = {
        name: used.source[name] for name in ("affine", "shape") if name in used.source
    }
    return Result(
        "preference_map",
        table,
        _quantities(used.rate_unit, stimulus),
        tables={"conditions": pd.DataFrame(conditions), "weight_rows": pd.DataFrame(rows)},
        arrays={"profiles": moments.mean, "weights": weights[present], **grid},
        summary=summary,
        method=(
            f"Each {noun}'s preference is the value of"
            f" {stimulus} with the largest mean response, and its stability the share of"
            " leave-two-runs-out folds that agree (Goncalves et al. 2015)."
        ),
        provenance=provenance_of(used, notes, run=run),
    )


def _contrast(found: Runs, weights: Array, between: Sequence[object]) -> dict[str, Array]:
    first, second = found.conditions.find_pair(between)
    both = found.counts[:, [first, second]].all(axis=1)
    if (n := both.sum()) < 2:
        raise InputError(
            f"A contrast needs two runs that have both of {listing(between)}; got {n}."
        )
    difference = weights[both, second] - weights[both, first]
    mean, se = difference.mean(axis=0), difference.std(axis=0, ddof=1) / np.sqrt(n)
    with np.errstate(divide="ignore", invalid="ignore"):
        t = np.where(mean == 0, 0, mean / se)
    return {"contrast": mean, "contrast_t": t, "contrast_p": 2 * special.stdtr(n - 1, -np.abs(t))}


def _quantities(unit: str, stimulus: str) -> dict[str, Quantity]:
    return PLACE_QUANTITIES | {
        "preferred": Quantity("", f"{stimulus} of the largest mean response"),
        "peak_response": Quantity(unit, "Mean response to the preferred stimulus"),
        "mean_response": Quantity(unit, "Mean response, each stimulus counting equally"),
        "response_se": Quantity(unit, "Standard error of mean_response, over runs"),
        "anova_p": Quantity("", "p-value of a one-way ANOVA across stimuli"),
        "stability": Quantity("", "Share of leave-two-runs-out folds with this preference"),
        "contrast": Quantity(unit, "Response to the second stimulus minus that to the first"),
        "contrast_t": Quantity("", "Paired t of the contrast, over runs"),
        "contrast_p": Quantity("", "Two-sided p-value of contrast_t, uncorrected"),
        "condition": Quantity("", f"Value of {stimulus}"),
        "share": Quantity("", "Share of the units that prefer this stimulus"),
        "run": Quantity("", "The run"),
        "profiles": Quantity(unit, "Mean response, stimuli x units"),
        "weights": Quantity(unit, "Response, rows of weight_rows x units"),
        "affine": Quantity("mm", "From voxel indices (i, j, k, 1) to position"),
        "shape": Quantity("", "Voxels along each axis of the image"),
    }

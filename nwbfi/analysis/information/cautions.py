"""What would make Fisher information mislead, and the warning that names each remedy."""

from dataclasses import replace

import numpy as np
import pandas as pd

from nwbfi.analysis import confounds
from nwbfi.analysis.information import levels
from nwbfi.analysis.information.course import Course, Point
from nwbfi.analysis.information.levels import Measured
from nwbfi.core.errors import InputError, listing, plural, show
from nwbfi.numerics.drift import Drift

LABELS = {"i_real": "I_real", "i_shuffle": "I_shuffle", "i_redundancy": "I_redundancy"}

_MOVED = 0.5  # SD: a bias of this size takes a 95% interval's coverage down to 92%


def _reported(course: Course, point: Point) -> list[Measured]:
    return [point.combined] if course.design.plan.pairing == "signed" else point.pairs


def of_drift(course: Course, point: Point, found: Drift) -> list[str]:
    """Warn if there is drift, and removing it changes an estimate."""
    if not found.found:
        return []
    design = course.design.detrended(found.n_slow, point.labels["n_units"])
    if not design.model.n_slow:
        effect = "and there are too few trials to tell what that does; use --subsample as well"
        return [confounds.drift_warning(found, effect)]
    sizes = course.options.sizes and course.options.sizes[-1:]
    try:
        (steady,) = Course(course.responses, design, replace(course.options, sizes=sizes)).points()
    except InputError:  # units that differ by a slow trend alone
        return [confounds.drift_warning(found, "which passes for noise correlation")]
    before, after = _reported(course, point), _reported(course, steady)
    old, new = (np.array([one.values for one in part]) for part in (before, after))
    sd = np.array([np.fmin(a.sd, b.sd) for a, b in zip(before, after, strict=True)])
    moved = np.nan_to_num(np.abs(new - old) / np.maximum(sd, 1e-300))
    moved[np.abs(new - old) < 0.02 * np.abs(old[:, :2]).max(axis=1, keepdims=True)] = 0
    row, measure = np.unravel_index(moved.argmax(), moved.shape)
    if moved[row, measure] < _MOVED:
        return []
    name = list(LABELS.values())[measure]
    effect = f"which moves {name}: {old[row, measure]:.3g} with it, {new[row, measure]:.3g} without"
    return [confounds.drift_warning(found, effect)]


def of_imbalance(course: Course, point: Point) -> list[str]:
    """Warn if the stimuli differ both in trials and in noise, by enough to bias an estimate."""
    reported = _reported(course, point)
    limit = 2.5 if len(reported) == 1 else 3.5
    for one in reported:
        share = np.abs(one.bias) / np.maximum(one.sd, 1e-300)
        if abs(one.imbalance) > limit and share.max() > _MOVED / 2:
            measure = int(share.argmax())
            return [
                "The stimuli have unequal numbers of trials and unequal noise, which biases "
                f"{list(LABELS.values())[measure]} by about {one.bias[measure]:.2g}. The intervals "
                "allow for it. Correct the estimates with --unequal-noise (unequal_noise=True)."
            ]
    return []


def of_levels(course: Course, point: Point) -> list[str]:
    """Warn if levels that are averaged do not hold the same information."""
    plan = course.design.plan
    if plan.pairing != "signed" or len(plan.pairs) < 2 or course.options.level_weights is not None:
        return []
    reals = np.array([pair.values[0] for pair in point.pairs])
    p_value = levels.disagreement(point.pairs, point.samples, point.labels["n_units"])
    if p_value > 0.005 or np.ptp(reals) < 0.2 * np.abs(reals).max():
        return []
    ends = " and ".join(
        f"{reals[index]:.3g} at ±{show(plan.pairs[index][1])}"
        for index in (reals.argmax(), reals.argmin())
    )
    return [
        f"The levels of {plan.stimulus!r} disagree about the information: I_real is {ends} "
        f"(p = {p_value:.1g}). Their mean then depends on how many trials each has. Keep the weak "
        "levels with --max-level (max_level=), or fix the weights with --level-weights."
    ]


def of_silent_bins(course: Course) -> list[str]:
    """Say which units some time bins could not use."""
    short = ~course.usable.all(axis=0)
    if not short.any():
        return []
    ids = course.responses.units.index[~course.usable.all(axis=1)]
    return [
        f"In {short.sum()} of {plural(short.size, 'time bin')}, units that are silent or nearly so "
        f"were left out ({listing(ids)}); n_units says how many each row used. For the same units "
        "in every bin, give --common-units."
    ]


def of_weak_signal(table: pd.DataFrame) -> list[str]:
    """Warn where a percentage of I_shuffle means little, and the intervals cover too often."""
    weak = table["i_shuffle"].to_numpy() < 3 * np.sqrt(table["i_shuffle_var"].to_numpy())
    if not weak.any():
        return []
    return [
        f"I_shuffle is within 3 SD of zero in {weak.sum()} of {plural(len(weak), 'row')}. "
        "There the intervals of I_shuffle and redundancy err on the wide side, and "
        "percent_redundant is unreliable; it is NaN where I_shuffle is not positive."
    ]

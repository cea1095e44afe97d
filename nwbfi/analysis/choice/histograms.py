"""Each unit's responses under either choice: the data behind its choice probability."""

from collections.abc import Sequence

import numpy as np

from nwbfi.core.columns import Array, conditions, levels
from nwbfi.core.responses import Responses
from nwbfi.core.result import Quantity
from nwbfi.numerics.moments import group_moments

_BINS = 16


def _within_levels(rates: Array, level: Array, is_b: Array) -> Array:
    """Z-score each level as if its choices were equally frequent, so that neither is favoured."""
    n_levels = level.max() + 1
    _, means, variances = (
        part.reshape(n_levels, 2, -1)
        for part in group_moments(rates, 2 * level + is_b, 2 * n_levels)
    )
    spread = np.sqrt(variances.mean(axis=1) + means.var(axis=1))
    return (rates - means.mean(axis=1)[level]) / np.where(spread > 0, spread, 1)[level]


def _edges(values: Array) -> Array:
    """Return bin edges. Counts come in steps, and each bin then holds equally many of those."""
    distinct = np.unique(np.round(values, 9))
    if len(distinct) < 2:
        return (distinct[0] if len(distinct) else 0) + np.arange(_BINS + 1) - 0.5
    step, span = np.diff(distinct).min(), np.ptp(distinct)
    return distinct[0] - step / 2 + step * np.ceil((span / step + 1) / _BINS) * np.arange(_BINS + 1)


def by_choice(
    used: Responses, choice: str, between: Sequence[object], stimulus: Sequence[str]
) -> tuple[dict[str, Array], dict[str, Quantity]]:
    """Return the arrays of a result that hold the histograms, and their quantities."""
    choices = levels(used.trials, choice)
    is_b = choices.codes == choices.find(between[1])
    values, level = used.whole_window().rates[:, :, 0], conditions(used.trials, stimulus)[1]
    axis = Quantity(used.rate_unit, "Response")
    if level.max() > 0:
        values = _within_levels(values, level, is_b)
        axis = Quantity("", "Response, z-scored within each stimulus")
    edges = np.array([_edges(own[np.isfinite(own)]) for own in values.T])
    counts = [
        [np.histogram(own[side & np.isfinite(own)], bins)[0] for side in (~is_b, is_b)]
        for own, bins in zip(values.T, edges, strict=True)
    ]
    return {"choice_edges": edges, "choice_counts": np.array(counts)}, {
        "choice_edges": axis,
        "choice_counts": Quantity("", "Trials in each bin: units x choices (A, B) x bins"),
    }

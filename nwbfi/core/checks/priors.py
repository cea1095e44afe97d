"""Checks that a prior and the stimuli cover the same range."""

import numpy as np

from nwbfi.core.checks.registry import is_on, report
from nwbfi.core.checks.wording import undo
from nwbfi.core.columns import Array

_WORTH_SAYING = 0.05  # of the samples, or of the stimuli


def period_of(values: Array, low: float, high: float) -> float | None:
    """Return the period, if a prior from `low` to `high` must be wrapped onto the stimuli.

    That is so if they go evenly round a circle, and the prior takes another turn of it.
    """
    if (
        not is_on("prior_range")
        or len(values) < 4
        or np.ptp(np.diff(values)) > 1e-3 * np.ptp(values)
    ):
        return None
    step = np.ptp(values) / (len(values) - 1)
    for period in (180.0, 360.0, np.pi, 2 * np.pi):
        tiled = np.isclose(np.ptp(values) + np.array([0, step]), period, rtol=2e-3).any()
        if tiled and 0.5 * period < high - low <= 1.001 * period:
            if values[0] - step <= low and high <= values[0] + period + step:
                return None  # the same turn
            report(
                "prior_range",
                f"The prior runs from {low:.4g} to {high:.4g} and the stimuli from {values[0]:.4g} "
                f"to {values[-1]:.4g}, so both were taken as angles of period {period:.4g}; "
                f"{undo('prior_range')} does not wrap them.",
            )
            return float(period)
    return None


def check_lost(share: float, edges: Array) -> None:
    """Report the share of a prior's samples that lie beyond its bins."""
    if share > _WORTH_SAYING:
        report(
            "prior_range",
            f"{share:.0%} of the prior's samples lie outside the stimuli's range, {edges[0]:.4g} "
            f"to {edges[-1]:.4g}, and are ignored. Check their unit, or widen the "
            "stimuli with --values. Angles wrap with stimulus_prior(period=...).",
        )


def check_covered(density: Array, values: Array) -> None:
    """Report stimuli at either end that a prior does not reach."""
    reached = np.flatnonzero(density > 0)
    if len(reached) and len(values) - np.ptp(reached) - 1 > max(1, 3 * _WORTH_SAYING * len(values)):
        report(
            "prior_range",
            f"The prior is zero outside {values[reached[0]]:.4g} to {values[reached[-1]]:.4g}, but "
            f"the stimuli run from {values[0]:.4g} to {values[-1]:.4g}. Check that both have the "
            "same unit, or keep to the prior's range with --values.",
        )

"""Unit selection by rate, slow drift, responsiveness and waveform SNR (Liu et al. 2026)."""

from dataclasses import asdict, dataclass
from typing import Any, Protocol, Self, TypeVar

import numpy as np
import pandas as pd

from nwbfi.core.blocks import rates_by_unit
from nwbfi.core.columns import Array, numeric_column
from nwbfi.core.errors import InputError, check_choice, warn


class Selectable(Protocol):
    """What selection needs of responses."""

    trials: pd.DataFrame
    units: pd.DataFrame

    @property
    def rates(self) -> Array: ...
    @property
    def rate_unit(self) -> str: ...
    def whole_window(self) -> Self: ...
    def drop_units(self, mask: Array, reason: str) -> Self: ...


R = TypeVar("R", bound=Selectable)

DRIFT_BLOCK = 15 * 60.0
"""Seconds over which a rate is averaged to measure slow drift."""

RESPONSIVE_BIN = 0.05
"""Seconds per bin in the test of responsiveness, when the responses have no bins of their own."""


@dataclass(frozen=True)
class Criteria:
    """What a unit must meet. A criterion left at None is not applied."""

    min_rate: float | None = None
    max_drift: float | None = None
    min_responsive: float | None = None
    isolation: str | None = None
    snr_threshold: float = 2.5

    def __post_init__(self) -> None:
        if self.isolation is not None:
            check_choice("isolation", self.isolation, ["single", "multi"])
        if self.min_responsive is not None and not 0 < self.min_responsive <= 1:
            raise InputError(
                "min_responsive is a fraction of the window, such as 0.2; got"
                f" {self.min_responsive}."
            )

    def parameters(self) -> dict[str, Any]:
        """Return the criteria that are applied."""
        given = {name: value for name, value in asdict(self).items() if value is not None}
        if self.isolation is None:
            del given["snr_threshold"]
        return given


def apply(kept: R, criteria: Criteria, evoked: Selectable, baseline: Selectable | None) -> R:
    """Drop the units that fail. A unit whose measure is unknown fails."""
    if (criteria.min_responsive is None) != (baseline is None):
        raise InputError(
            "Selecting responsive units takes both a baseline and the fraction of the window "
            "that must differ from it, such as --baseline -0.2 0 --min-responsive 0.2."
        )
    if criteria.isolation is None and criteria.snr_threshold != Criteria.snr_threshold:
        warn("--snr-threshold (snr_threshold) has no effect without --isolation.")
    if (rate := criteria.min_rate) is not None:
        if kept.rate_unit == "spikes":
            warn(
                f"These counts have no duration, so min_rate is {rate:g} per trial, not per "
                "second. Convert them with 'table: {window: [A, B]}' in the metadata, or give "
                "Responses their durations."
            )
        mean = _mean(kept.whole_window().rates[:, :, 0])
        kept = kept.drop_units(~(mean >= rate), f"mean rate below {rate:g} {kept.rate_unit}")
    if (drift := criteria.max_drift) is not None:
        kept = kept.drop_units(~(_drift(kept) <= drift), f"slow drift (CV) above {drift:g}")
    if baseline is not None and (least := criteria.min_responsive) is not None:
        fraction = _responsive_fraction(kept, evoked, baseline)
        kept = kept.drop_units(fraction < least, f"responsive in under {least:.0%} of the window")
    if criteria.isolation is not None:
        if "snr" not in kept.units:
            raise InputError(
                "Selecting by isolation needs an 'snr' column in the units table, or "
                "'waveform_mean' and 'waveform_sd'. Use --units with a column that is there."
            )
        snr, threshold = numeric_column(kept.units, "snr", "unit"), criteria.snr_threshold
        single = criteria.isolation == "single"
        passes = snr >= threshold if single else snr < threshold
        reason = f"SNR is not {'at least' if single else 'below'} {threshold:g}"
        kept = kept.drop_units(~passes, reason)
    return kept


def _mean(values: Array) -> Array:
    with np.errstate(invalid="ignore"):
        return np.nansum(values, axis=0) / (~np.isnan(values)).sum(axis=0)


def _variance(values: Array) -> tuple[Array, Array]:
    count = (~np.isnan(values)).sum(axis=0)
    squares = np.nansum((values - _mean(values)) ** 2, axis=0)
    return squares / np.where(count > 1, count - 1, np.nan), count


def _drift(responses: Selectable) -> Array:
    """Return the coefficient of variation of each unit's mean rate across slow blocks."""
    start = numeric_column(responses.trials, "start_time")
    timed = np.isfinite(start)
    start, rates = start[timed], responses.whole_window().rates[timed, :, 0]
    if len(np.unique(start)) < 2:
        raise InputError("max_drift needs trials with different values of 'start_time'.")
    # Equal blocks near the nominal length: a short last block would add noise, not drift.
    n_blocks = max(2, round(np.ptp(start) / DRIFT_BLOCK))
    block = np.minimum(((start - start.min()) / np.ptp(start) * n_blocks).astype(int), n_blocks - 1)
    means = np.array([_mean(rates[block == index]) for index in np.unique(block)])
    spread, mean = np.sqrt(_variance(means)[0]), _mean(means)
    return np.divide(spread, np.abs(mean), out=spread.copy(), where=spread > 0)


def _responsive_fraction(kept: Selectable, evoked: Selectable, baseline: Selectable) -> Array:
    """Return the fraction of bins whose rate differs from the baseline (Welch, p < 0.05)."""
    from scipy.special import stdtr

    def moments(source: Any) -> tuple[Array, Array, Array]:
        trials = source.trials.index.isin(kept.trials.index)
        units = source.units.index.get_indexer(kept.units.index)
        if (units < 0).any() or not trials.any() or source.rate_unit != kept.rate_unit:
            raise InputError("The baseline must hold the same trials and units, in the same unit.")
        selected = (rates[trials] for rates in rates_by_unit(source))
        blocks = [(_mean(rates), *_variance(rates)) for rates in selected]
        mean, variance, count = (np.concatenate(part)[units] for part in zip(*blocks, strict=True))
        return mean, variance / np.maximum(count, 1), count - 1

    mean, error, dof = moments(evoked)
    base_mean, base_error, base_dof = moments(baseline.whole_window())
    with np.errstate(invalid="ignore", divide="ignore"):
        t = np.abs(mean - base_mean) / np.sqrt(error + base_error)
        welch = (error + base_error) ** 2 / (error**2 / dof + base_error**2 / base_dof)
    return ((2 * stdtr(welch, -t) < 0.05) | np.isinf(t)).mean(axis=1)

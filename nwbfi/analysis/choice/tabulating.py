"""The tables of choice probability: each unit in each time bin is one column of the data."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from nwbfi.analysis import time_courses
from nwbfi.analysis.choice.inference import LevelAreas
from nwbfi.analysis.choice.over_time import Adjustment, Shuffles, Timeline, shuffle_locally
from nwbfi.analysis.choice.strata import Strata, weighted_mean
from nwbfi.core.columns import Array
from nwbfi.core.responses import Responses, bin_columns
from nwbfi.core.tidy import tidy
from nwbfi.numerics import multiple, roc
from nwbfi.numerics.drift import Drift
from nwbfi.numerics.moments import ratio
from nwbfi.numerics.resampling import percentile_interval, permutation_p
from nwbfi.numerics.shuffling import BLOCK


@dataclass(frozen=True)
class Design:
    """The trials' choices and levels, and the options that every time bin shares."""

    is_b: Array
    level: Array
    found: pd.DataFrame  # the levels; the stimulus is its first column
    in_time: Array  # the rows in time order
    ordered: bool  # whether the choices are mixed over that order
    pairs: list[tuple[int, int]]
    sign: Array | None
    min_trials: int
    max_ratio: float
    n_permutations: int
    n_bootstrap: int
    confidence: float
    seed: int
    local: bool
    robust: bool
    detrend: bool


class Tables(NamedTuple):
    """The main table, the others, and the drift if it would move the answer."""

    main: pd.DataFrame
    others: dict[str, pd.DataFrame]
    drift: Drift | None


class _Areas:
    """Each column's CP, with drift removed or allowed for."""

    def __init__(self, areas: LevelAreas, design: Design) -> None:
        self.areas, self.design = areas, design
        self.ranks = areas.ranks(design.level)[design.in_time]
        self.level, self.is_b = design.level[design.in_time], design.is_b[design.in_time]
        self.timelines = [
            (rows, columns, self._timeline(rows, columns))
            for rows, columns in roc.gap_patterns(self.ranks)
            if rows.any()
        ]
        n_columns = self.ranks.shape[1]
        self.adjustment, self.drift_share = Adjustment.none(n_columns), np.full(n_columns, np.nan)
        for rows, columns, timeline in self.timelines:
            found = self._adjusted(timeline, self.ranks[np.ix_(rows, columns)])
            for whole, part in zip(self.adjustment, found, strict=True):
                whole[columns] = part
            self.drift_share[columns] = timeline.drift.share
        self.cp = self.adjustment.applied(areas.combined, areas.combined)

    def _timeline(self, rows: Array, columns: Array) -> Timeline:
        ranks = self.ranks[np.ix_(rows, columns)]
        return Timeline(self.level[rows], self.is_b[rows], ranks, ordered=self.design.ordered)

    def _adjusted(self, timeline: Timeline, ranks: Array) -> Adjustment:
        if self.design.detrend:
            return timeline.without_drift(ranks)
        return timeline.with_drift(ranks) if self.design.robust else Adjustment.none(ranks.shape[1])

    def mean_widening(self, mean: Callable[[Array], Array]) -> Array | None:
        """Return the widening of means over the columns, if they all have the same trials."""
        if len(self.timelines) > 1:
            return None
        rows, _, timeline = self.timelines[0]
        means = mean(self.ranks[rows])
        widening = self._adjusted(timeline, means.reshape(len(means), -1)).widening
        return widening.reshape(means.shape[1:])

    def troubling_drift(self) -> Drift | None:
        """Return the drift, if for many units it adds to CP's error or pulls CP toward 1/2."""
        troubled: list[Drift] = []
        for rows, columns, timeline in self.timelines:
            if timeline.drift.found:
                ranks = self.ranks[np.ix_(rows, columns)]
                widening = timeline.with_drift(np.c_[ranks, ranks.mean(axis=1)]).widening
                if max(np.median(widening), widening[-1]) > 1.1 or timeline.drift.share > 0.1:
                    troubled += [timeline.drift] * len(columns)
        return troubled[len(troubled) // 2] if 4 * len(troubled) >= len(self.cp) else None

    def shuffles(self) -> Shuffles:
        """Permute the choices, as locally as the design asks."""
        design, areas = self.design, self.areas
        if not (design.ordered and (design.local or design.detrend)):
            null, level_p = areas.permutations(design.n_permutations, design.seed)
            return Shuffles(areas.combined - 0.5, null, level_p)
        scores = self.ranks.copy()
        for rows, columns, timeline in self.timelines if design.detrend else []:
            scores[np.ix_(rows, columns)] = timeline.fast(scores[np.ix_(rows, columns)])
        scores, block = ratio(scores, areas.total_weight), BLOCK if design.local else None
        found = shuffle_locally(
            scores, self.level, self.is_b, design.n_permutations, design.seed, block
        )
        return Shuffles(np.where(areas.defined, found.observed, np.nan), found.null, found.level_p)


def _small_sample(n_trials: Array, n_levels: Array, confidence: float) -> Array:
    """Return how much a percentile interval of so few trials falls short (Hesterberg 2015)."""
    dof, tail = np.maximum(n_trials - 2 * n_levels, 1), (1 + confidence) / 2
    return np.sqrt(np.maximum(n_trials, 1) / dof) * special.stdtrit(dof, tail) / special.ndtri(tail)


def _two_sided(observed: Array, null: Array) -> Array:
    return permutation_p(np.abs(observed) - 1e-12, np.abs(null))


def _q_in_each_bin(p_values: Array, n_bins: int) -> Array:
    """Take each time bin's tests as a family. The cluster test is the one across bins."""
    by_bin = np.apply_along_axis(multiple.q_values, 0, p_values.reshape(-1, n_bins))
    return by_bin.reshape(p_values.shape)


def analyse(responses: Responses, design: Design) -> Tables:
    """Measure and test every column, and the mean over units."""
    shape = responses.values.shape[1:]
    rates = responses.rates.reshape(len(design.level), -1)
    axes = [responses.units.index, bin_columns(responses)]
    split = Strata.of(rates, design.level, len(design.found), design.is_b)
    included = split.included(design.min_trials, design.max_ratio)
    areas = LevelAreas(rates, design.level, design.is_b, split.a.n, split.b.n, included)
    found = _Areas(areas, design)
    counts = {"n_trials": split.a.n + split.b.n, "n_trials_a": split.a.n, "n_trials_b": split.b.n}
    totals = {name: (count * included).sum(axis=0) for name, count in counts.items()}
    columns, per_level = {"cp": found.cp}, {"cp": areas.areas}
    shuffles = draws = None
    if design.n_bootstrap:
        draws = areas.bootstrap(design.n_bootstrap, design.seed)
        if design.robust:
            short = _small_sample(totals["n_trials"], included.sum(axis=0), design.confidence)
            draws = areas.combined + short * (draws - areas.combined)
        ends = np.array(percentile_interval(draws, design.confidence))
        columns["cp_low"], columns["cp_high"] = found.adjustment.applied(areas.combined, ends)
    if design.n_permutations:
        shuffles = found.shuffles()
        columns["p_value"] = _two_sided(shuffles.observed, shuffles.null)
        columns["q_value"] = _q_in_each_bin(columns["p_value"], shape[1])
        per_level["p_value"] = np.where(included, shuffles.level_p, np.nan)
        per_level["q_value"] = _q_in_each_bin(per_level["p_value"], shape[1])
    columns |= totals
    columns["choice_d_prime"] = weighted_mean(split.choice_d_prime(), areas.weights)
    per_level |= {**counts, "choice_d_prime": split.choice_d_prime(), "weight": areas.weights}

    def by_level(labels: pd.DataFrame, values: dict[str, Array], keep: Array) -> pd.DataFrame:
        arrays = {name: array.T.reshape(*shape, -1) for name, array in values.items()}
        return tidy([*axes, labels], arrays)[keep.T.ravel()]

    tables = {"levels": by_level(design.found, per_level, included)}
    signs = {"cp": np.ones(rates.shape[1])}
    if design.sign is not None:
        signs["cp_preferred"] = np.repeat(design.sign, shape[1])
        columns["cp_preferred"] = 0.5 + signs["cp_preferred"] * (found.cp - 0.5)
        columns["preferred_sign"] = signs["cp_preferred"].astype(np.int64)
    if design.pairs:
        values, weights = split.stimulus_d_prime(design.pairs)
        columns["stimulus_d_prime"] = weighted_mean(values, weights)
        low, high = (design.found.iloc[rows] for rows in np.array(design.pairs).T)
        labels = low.iloc[:, 1:].reset_index(drop=True)
        labels = labels.assign(stimulus_a=low.iloc[:, 0].array, stimulus_b=high.iloc[:, 0].array)
        tables["stimulus_pairs"] = by_level(labels, {"stimulus_d_prime": values}, weights > 0)
    seen = ~np.isnan(rates)
    columns["mean_rate"] = ratio(np.where(seen, rates, 0).sum(axis=0), seen.sum(axis=0))
    varies = areas.defined & (np.fmax.reduce(rates, axis=0) > np.fmin.reduce(rates, axis=0))
    tables |= _population(responses, signs, varies, found, shuffles, draws)
    if shuffles is not None and shape[1] > 1:
        units = responses.units.index
        tables["unit_clusters"] = _clusters(responses, units, shuffles.observed, shuffles.null)
    main = tidy(axes, {name: values.reshape(shape) for name, values in columns.items()})
    return Tables(main, tables, None if design.detrend else found.troubling_drift())


def _clusters(responses: Responses, names: pd.Index, observed: Array, null: Array) -> pd.DataFrame:
    """Test the time course of each name. The last axes are names x bins, or both flattened."""
    observed, null = observed.reshape(len(names), -1), null.reshape(len(null), len(names), -1)
    found = (
        ({str(names.name): name}, multiple.clusters(observed[row], null[:, row], two_sided=True))
        for row, name in enumerate(names)
    )
    return time_courses.cluster_table(responses, found)


def _population(
    responses: Responses,
    signs: dict[str, Array],
    varies: Array,
    found: _Areas,
    shuffles: Shuffles | None,
    draws: Array | None,
) -> dict[str, pd.DataFrame]:
    shape, raw = responses.values.shape[1:], found.areas.combined
    n_units = varies.reshape(shape).sum(axis=0)
    weights = (np.array(list(signs.values())) * varies).reshape(-1, *shape) / np.maximum(n_units, 1)

    def mean(excess: Array) -> Array:  # (..., columns) to (..., measures, bins)
        by_bin = np.nan_to_num(excess).reshape(*excess.shape[:-1], *shape)
        return np.einsum("...ub,mub->...mb", by_bin, weights)

    columns = {"n_units": n_units, "mean": 0.5 + mean(found.cp - 0.5)}
    if draws is not None:
        # A shared drift adds more to the error of the mean than to that of any unit.
        widening = found.mean_widening(mean)
        spread = (draws - raw) * found.adjustment.stretch
        if widening is None:
            spread, widening = spread * found.adjustment.widening, np.ones(1)
        spread = mean(spread) * widening
        ends = percentile_interval(columns["mean"] + spread, found.design.confidence)
        columns["mean_low"], columns["mean_high"] = np.clip(ends, 0, 1)
    measures, tables = pd.Index(list(signs), name="measure"), {}
    if shuffles is not None:
        observed, null = mean(shuffles.observed), mean(shuffles.null)
        columns["p_value"] = _two_sided(observed, null)
        if shape[1] > 1:
            tables["clusters"] = _clusters(responses, measures, observed, null)
    shares = found.drift_share.reshape(shape)
    columns["percent_drift"] = 100 * weighted_mean(shares, np.ones(shape))
    return {"population": tidy([measures, bin_columns(responses)], columns), **tables}

"""The tables of choice probability: each unit in each time bin is one column of the data."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from nwbfi.analysis import time_courses
from nwbfi.analysis.choice.inference import LevelAreas
from nwbfi.analysis.choice.over_time import Adjustment, Shuffles, Timeline, shuffle_locally
from nwbfi.analysis.choice.strata import Strata, weighted_mean
from nwbfi.core.blocks import as_rates, values_of
from nwbfi.core.columns import Array
from nwbfi.core.packed import unit_slices
from nwbfi.core.progress import progress_if_slow
from nwbfi.core.responses import Responses, bin_columns, shape_of
from nwbfi.core.threads import in_parallel, n_threads
from nwbfi.core.tidy import tidy
from nwbfi.numerics import multiple, roc
from nwbfi.numerics.drift import Drift
from nwbfi.numerics.moments import ratio
from nwbfi.numerics.resampling import percentile_interval, permutation_p
from nwbfi.numerics.shuffling import BLOCK

_AT_ONCE = 1_500_000  # columns, times trials or draws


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


def _adjusted(design: Design, timeline: Timeline, ranks: Array) -> Adjustment:
    if design.detrend:
        return timeline.without_drift(ranks)
    return timeline.with_drift(ranks) if design.robust else Adjustment.none(ranks.shape[1])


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
            found = _adjusted(design, timeline, self.ranks[np.ix_(rows, columns)])
            for whole, part in zip(self.adjustment, found, strict=True):
                whole[columns] = part
            self.drift_share[columns] = timeline.drift.share
        self.cp = self.adjustment.applied(areas.combined, areas.combined)

    def _timeline(self, rows: Array, columns: Array) -> Timeline:
        ranks = self.ranks[np.ix_(rows, columns)]
        return Timeline(self.level[rows], self.is_b[rows], ranks, ordered=self.design.ordered)

    def troubling_drift(self) -> list[Drift]:
        """Return the drift of each column for which it adds to CP's error or pulls CP to 1/2."""
        troubled: list[Drift] = []
        for rows, columns, timeline in self.timelines:
            if timeline.drift.found:
                ranks = self.ranks[np.ix_(rows, columns)]
                widening = timeline.with_drift(np.c_[ranks, ranks.mean(axis=1)]).widening
                if max(np.median(widening), widening[-1]) > 1.1 or timeline.drift.share > 0.1:
                    troubled += [timeline.drift] * len(columns)
        return troubled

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


@dataclass
class _Block:
    """What was found for some units. The last axis of an array is their columns."""

    columns: dict[str, Array]
    per_level: dict[str, Array]
    per_pair: dict[str, Array]
    included: Array  # levels x columns
    drift_share: Array
    troubled: list[Drift]
    timelines: list[Timeline]
    clusters: pd.DataFrame | None
    sums: dict[str, Array]  # over the units that vary; the last axes are measures x bins


def _sums(
    found: _Areas, weights: Array, shuffles: Shuffles | None, draws: Array | None
) -> dict[str, Array]:
    """Sum over units what their mean needs. `weights` is measures x units x bins."""
    parts = {"cp": found.cp - 0.5}
    if draws is not None:
        parts["spread"] = (draws - found.areas.combined) * found.adjustment.stretch
        if len(found.timelines) > 1:
            parts["spread"] *= found.adjustment.widening
        else:
            parts["ranks"] = found.ranks[found.timelines[0][0]]
    if shuffles is not None:
        parts |= {"observed": shuffles.observed, "null": shuffles.null}
    sums = {"n_units": np.count_nonzero(weights[0], axis=0)}
    for name, values in parts.items():
        by_bin = np.nan_to_num(values).reshape(*values.shape[:-1], *weights.shape[1:])
        sums[name] = np.einsum("...ub,mub->...mb", by_bin, weights)
    return sums


def _of_units(responses: Responses, design: Design, units: slice) -> _Block:
    rates = as_rates(responses, values_of(responses, units))
    shape, rates = rates.shape[1:], rates.reshape(len(design.level), -1)
    split = Strata.of(rates, design.level, len(design.found), design.is_b)
    included = split.included(design.min_trials, design.max_ratio)
    areas = LevelAreas(rates, design.level, design.is_b, split.a.n, split.b.n, included)
    found = _Areas(areas, design)
    counts = {"n_trials": split.a.n + split.b.n, "n_trials_a": split.a.n, "n_trials_b": split.b.n}
    totals = {name: (count * included).sum(axis=0) for name, count in counts.items()}
    columns, per_level, per_pair = {"cp": found.cp}, {"cp": areas.areas}, {}
    shuffles = draws = clusters = None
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
        per_level["p_value"] = np.where(included, shuffles.level_p, np.nan)
        if shape[1] > 1:
            names = responses.units.index[units]
            clusters = _clusters(responses, names, shuffles.observed, shuffles.null)
    columns |= totals
    columns["choice_d_prime"] = weighted_mean(split.choice_d_prime(), areas.weights)
    per_level |= {**counts, "choice_d_prime": split.choice_d_prime(), "weight": areas.weights}
    signs = [np.ones(rates.shape[1])]
    if design.sign is not None:
        signs.append(sign := np.repeat(design.sign[units], shape[1]))
        columns["cp_preferred"] = 0.5 + sign * (found.cp - 0.5)
        columns["preferred_sign"] = sign.astype(np.int64)
    if design.pairs:
        per_pair["value"], per_pair["weight"] = split.stimulus_d_prime(design.pairs)
        columns["stimulus_d_prime"] = weighted_mean(per_pair["value"], per_pair["weight"])
    seen = ~np.isnan(rates)
    columns["mean_rate"] = ratio(np.where(seen, rates, 0).sum(axis=0), seen.sum(axis=0))
    varies = areas.defined & (np.fmax.reduce(rates, axis=0) > np.fmin.reduce(rates, axis=0))
    return _Block(
        columns,
        per_level,
        per_pair,
        included,
        found.drift_share,
        troubled=[] if design.detrend else found.troubling_drift(),
        timelines=[timeline for _, _, timeline in found.timelines],
        clusters=clusters,
        sums=_sums(found, (np.array(signs) * varies).reshape(-1, *shape), shuffles, draws),
    )


def _blocks(responses: Responses, design: Design) -> tuple[list[_Block], dict[str, Array]]:
    """Take a long time course a few units at a time. Return the blocks, and the total of `sums`.

    The same seed gives every block the same draws, provided that all have the same trials.
    """
    n_trials, n_units, n_bins = shape_of(responses)
    shape = (max(n_trials, design.n_permutations, design.n_bootstrap), n_units, n_bins)
    slices = [slice(None)]
    is_long = n_bins > 1 and math.prod(shape) > 4 * _AT_ONCE
    if is_long and not np.isnan(responses.whole_window().values).any():
        slices = unit_slices(shape, at_least=_AT_ONCE)
    blocks = []
    total: dict[Any, Any] = {}
    work = in_parallel(partial(_of_units, responses, design), slices, min(n_threads(), 4))
    with progress_if_slow("Choice probability", len(slices)) as advance:
        for block in work:
            total = {name: total.get(name, 0) + part for name, part in block.sums.items()}
            blocks.append(replace(block, sums={}))
            advance(1)
    return blocks, total


def _joined(parts: Iterable[dict[str, Array]], n_bins: int) -> dict[str, Array]:
    """Put blocks' columns together, and follow p-values with their q-values."""
    parts, joined = list(parts), {}
    for name in parts[0]:
        joined[name] = np.concatenate([part[name] for part in parts], axis=-1)
        if name == "p_value":
            joined["q_value"] = _q_in_each_bin(joined[name], n_bins)
    return joined


def analyse(responses: Responses, design: Design) -> Tables:
    """Measure and test every column, and the mean over units."""
    shape, axes = shape_of(responses)[1:], [responses.units.index, bin_columns(responses)]
    blocks, sums = _blocks(responses, design)

    def by_level(labels: pd.DataFrame, values: dict[str, Array], keep: Array) -> pd.DataFrame:
        arrays = {name: array.T.reshape(*shape, -1) for name, array in values.items()}
        return tidy([*axes, labels], arrays)[keep.T.ravel()]

    per_level = _joined((block.per_level for block in blocks), shape[1])
    included = np.hstack([block.included for block in blocks])
    tables = {"levels": by_level(design.found, per_level, included)}
    if design.pairs:
        pairs = _joined((block.per_pair for block in blocks), shape[1])
        low, high = (design.found.iloc[rows] for rows in np.array(design.pairs).T)
        labels = low.iloc[:, 1:].reset_index(drop=True)
        labels = labels.assign(stimulus_a=low.iloc[:, 0].array, stimulus_b=high.iloc[:, 0].array)
        values = {"stimulus_d_prime": pairs["value"]}
        tables["stimulus_pairs"] = by_level(labels, values, pairs["weight"] > 0)
    tables |= _population(responses, design, blocks, sums)
    if blocks[0].clusters is not None:
        tables["unit_clusters"] = pd.concat([block.clusters for block in blocks], ignore_index=True)
    columns = _joined((block.columns for block in blocks), shape[1])
    main = tidy(axes, {name: values.reshape(shape) for name, values in columns.items()})
    troubled = [drift for block in blocks for drift in block.troubled]
    many = 4 * len(troubled) >= math.prod(shape)
    return Tables(main, tables, troubled[len(troubled) // 2] if many else None)


def _clusters(responses: Responses, names: pd.Index, observed: Array, null: Array) -> pd.DataFrame:
    """Test the time course of each name. The last axes are names x bins, or both flattened."""
    observed, null = observed.reshape(len(names), -1), null.reshape(len(null), len(names), -1)
    found = (
        ({str(names.name): name}, multiple.clusters(observed[row], null[:, row], two_sided=True))
        for row, name in enumerate(names)
    )
    return time_courses.cluster_table(responses, found)


def _population(
    responses: Responses, design: Design, blocks: list[_Block], sums: dict[str, Array]
) -> dict[str, pd.DataFrame]:
    shape = shape_of(responses)[1:]
    means = {name: total / np.maximum(sums["n_units"], 1) for name, total in sums.items()}
    columns = {"n_units": sums["n_units"], "mean": 0.5 + means["cp"]}
    if "spread" in means:
        spread = means["spread"]
        if "ranks" in means:  # a shared drift adds more to the mean's error than to any unit's
            timeline = max((block.timelines[0] for block in blocks), key=lambda t: t.drift.found)
            ranks = means["ranks"].reshape(len(means["ranks"]), -1)
            spread = spread * _adjusted(design, timeline, ranks).widening.reshape(spread.shape[1:])
        ends = percentile_interval(columns["mean"] + spread, design.confidence)
        columns["mean_low"], columns["mean_high"] = np.clip(ends, 0, 1)
    measures, tables = pd.Index(["cp", "cp_preferred"][: len(means["cp"])], name="measure"), {}
    if "null" in means:
        columns["p_value"] = _two_sided(means["observed"], means["null"])
        if shape[1] > 1:
            tables["clusters"] = _clusters(responses, measures, means["observed"], means["null"])
    shares = np.concatenate([block.drift_share for block in blocks]).reshape(shape)
    columns["percent_drift"] = 100 * weighted_mean(shares, np.ones(shape))
    return {"population": tidy([measures, bin_columns(responses)], columns), **tables}

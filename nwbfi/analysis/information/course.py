"""Information in each time bin, at each population size and pair of stimuli."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from nwbfi.analysis.information import comparisons, estimators, levels, matching
from nwbfi.analysis.information.design import Design
from nwbfi.analysis.information.estimators import Sample, SingularError
from nwbfi.analysis.information.levels import Measured
from nwbfi.analysis.information.subsets import Subsets
from nwbfi.core.blocks import as_rates, each_bin
from nwbfi.core.columns import Array
from nwbfi.core.errors import InputError, listing, plural, show
from nwbfi.core.progress import with_progress
from nwbfi.core.responses import Responses, bin_columns
from nwbfi.numerics import drift, multiple
from nwbfi.numerics.resampling import generator, random_subsets
from nwbfi.numerics.shuffling import BLOCK, Blocks

Row = dict[str, Any]


@dataclass(frozen=True)
class Options:
    """The options of `fisher_information` that every bin shares."""

    sizes: list[int] | None
    n_subsets: int
    liu: bool
    robust: bool
    separate: bool
    level_weights: Array | None
    match_rates: bool
    target_rate: float | None
    confidence: float
    seed: int


@dataclass(frozen=True)
class Point:
    """The estimates in one time bin at one population size."""

    labels: Row
    samples: list[Sample]
    pairs: list[Measured]
    combined: Measured
    weights: Array
    rates: dict[str, Array]  # columns with a value for each pair


@dataclass
class Course:
    """Responses that are being analysed bin by bin. `usable` is units x bins."""

    responses: Responses
    design: Design
    options: Options
    usable: Array = field(init=False)

    def __post_init__(self) -> None:
        self.usable = ~comparisons.constant_units(self.responses, self.design.plan)
        mean_rates = []
        for index, (_, rates) in enumerate(self._bins()):
            self.usable[:, index] &= ~self.design.chance_copies(rates)
            by_trial = rates.mean(axis=1)
            mean_rates.append([by_trial[a | b].mean() for a, b in self.design.sides])
        self.mean_rates = np.array(mean_rates).T
        self.shares = np.ones(self.mean_rates.shape)  # pairs x bins
        if self.options.match_rates:
            self.counts = self.responses.values[self.design.order.rows]
            unit = self.responses.rate_unit
            self.shares = matching.kept_shares(self.mean_rates, self.options.target_rate, unit)
            for index, (counts, _) in enumerate(self._bins()):
                for (a, b), share in zip(self.design.sides, self.shares[:, index], strict=True):
                    enough = share * counts[a | b].sum(axis=0) >= matching.FEWEST_SPIKES
                    self.usable[:, index] &= enough | (share > 1 - 1e-9)

    def _bins(self) -> Iterator[tuple[Array, Array]]:
        """Yield each bin's counts and rates, shape (trials in the design's order, units)."""
        rows = self.design.order.rows
        for index, values in enumerate(each_bin(self.responses)):
            rates = as_rates(self.responses, values[:, :, None], slice(index, index + 1))
            yield values[rows], rates[rows, :, 0]

    def points(self) -> Iterator[Point]:
        """Estimate each bin from the units that vary in it."""
        options, n_units = self.options, len(self.usable)
        if options.sizes and options.sizes[-1] > n_units:
            raise InputError(
                f"subsample is {options.sizes[-1]}, but only {plural(n_units, 'unit')} can be "
                f"used. Ask for at most {n_units}."
            )

        @cache
        def subsets_of(n_units: int, size: int) -> Subsets:
            rng = generator(options.seed, size)
            return Subsets(random_subsets(rng, n_units, size, options.n_subsets))

        times = bin_columns(self.responses).to_dict("records") or [{}]
        for index, (counts, rates) in enumerate(self._bins()):
            time, usable = times[index], self.usable[:, index]
            count = int(usable.sum())
            samples = self.design.samples(rates[:, usable]) if count else []
            for size in options.sizes or [n_units]:
                subsets = subsets_of(count, min(size, count)) if count else None
                labels = time | {"n_units": min(size, count)}
                if options.sizes:
                    labels |= {"subsample": size, "n_subsets": subsets.count if subsets else 0}
                try:
                    yield self._point(labels, index, counts, samples, subsets)
                except SingularError as error:
                    ids = self.responses.units.index[usable][error.units]
                    raise _duplicates(ids, time) from None

    def _point(
        self, labels: Row, index: int, counts: Array, samples: list[Sample], subsets: Subsets | None
    ) -> Point:
        options, rates = self.options, {"mean_rate": self.mean_rates[:, index]}
        if options.match_rates:
            rates["matched_rate"] = rates["mean_rate"] * self.shares[:, index]
        if subsets is None:
            pairs = [Measured.missing()] * len(self.design.sides)
            return Point(labels, [], pairs, pairs[0], np.full(len(pairs), np.nan), rates)
        if options.liu:
            return Point(labels, samples, *levels.liu(samples, subsets), rates)
        pairs = [
            self._pair(index, counts, pair, sample, subsets) for pair, sample in enumerate(samples)
        ]
        weights = options.level_weights
        if weights is None:
            reals = np.array([pair.values[0] for pair in pairs])
            weights = estimators.level_weights(reals, samples, subsets.size)
        return Point(labels, samples, pairs, levels.averaged(pairs, weights), weights, rates)

    def _pair(
        self, index: int, counts: Array, pair: int, sample: Sample, subsets: Subsets
    ) -> Measured:
        options, share = self.options, self.shares[pair, index]

        def measured(sample: Sample) -> Measured:
            return levels.measure(sample, subsets, robust=options.robust, separate=options.separate)

        unthinned = measured(sample)  # which also refuses true copies, that thinning would hide
        if share > 1 - 1e-9:
            return unthinned
        lengths = self.responses.durations
        seconds = 1.0 if lengths is None else lengths[self.design.order.rows, index, None]
        return matching.thinned(
            counts[:, self.usable[:, index]],
            share,
            generator(options.seed, 0, index, pair),
            lambda counts: measured(self.design.samples(counts / seconds, [pair])[0]),
        )

    def tables(self, points: Iterable[Point]) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Return the main table, and the table of levels."""
        plan, confidence = self.design.plan, self.options.confidence
        pairs = [
            {"stimulus_a": a, "stimulus_b": b, "step": step, "n_trials": int(np.sum(in_a | in_b))}
            | {"n_trials_a": int(in_a.sum()), "n_trials_b": int(in_b.sum())}
            for (a, b), step, (in_a, in_b) in zip(
                plan.pairs, plan.steps(), self.design.sides, strict=True
            )
        ]
        n_trials = [pair["n_trials"] for pair in pairs]
        main, per_level = [], []
        n_points = self.usable.shape[1] * len(self.options.sizes or [0])
        for point in with_progress("Information", points, n_points):
            rows = [
                point.labels
                | pair
                | point.pairs[index].columns(confidence)
                | {name: values[index] for name, values in point.rates.items()}
                for index, pair in enumerate(pairs)
            ]
            if plan.pairing == "signed":
                total = {"n_levels": len(pairs), "n_trials": sum(n_trials)}
                rates = {k: np.average(v, weights=n_trials) for k, v in point.rates.items()}
                main.append(point.labels | total | point.combined.columns(confidence) | rates)
                rows = [row | {"weight": w} for row, w in zip(rows, point.weights, strict=True)]
            else:
                main += rows
            per_level += rows
        return pd.DataFrame(main), pd.DataFrame(per_level)

    def clusters(self, n_draws: int) -> Iterator[tuple[Mapping[str, Any], list[multiple.Cluster]]]:
        """Test for information anywhere in the time course, by shuffling the stimuli locally."""
        plan = self.design.plan
        forms = [self._shuffled_forms(pair, n_draws) for pair in range(len(plan.pairs))]
        if plan.pairing != "neighbors":
            total = np.sum(forms, axis=0)
            yield {}, multiple.clusters(total[0], total[1:], two_sided=False)
            return
        for (a, b), form in zip(plan.pairs, forms, strict=True):
            found = multiple.clusters(form[0], form[1:], two_sided=False)
            yield {"stimulus_a": a, "stimulus_b": b}, found

    def _shuffled_forms(self, pair: int, n_draws: int) -> Array:
        """Return Hotelling's statistic in each bin, for the true stimuli and then each shuffle.

        It uses the total covariance, which no shuffle changes. With few trials for the units, it
        leaves out their correlations.
        """
        a, b = self.design.sides[pair]
        rows = a | b
        strata = drift.CellModel(self.design.strata[rows])
        stimulus = strata.residuals(b[rows, None].astype(float))[:, 0]
        blocks = Blocks.for_label(stimulus, BLOCK if self.design.order.known else None)
        stimulus = blocks.centred(stimulus)
        drawn = blocks.shuffled(stimulus, generator(self.options.seed, 0, pair), n_draws)
        stimuli, forms = np.vstack([stimulus, drawn]), []
        for (_, rates), usable in zip(self._bins(), self.usable.T, strict=True):
            z = drift.standardised(blocks.centred(strata.residuals(rates[rows][:, usable])))
            z = np.linalg.qr(z)[0] if 0 < 2 * z.shape[1] <= len(z) else z / np.sqrt(len(z))
            forms.append(np.sum((stimuli @ z) ** 2, axis=1))
        return np.column_stack(forms)


def _duplicates(ids: pd.Index, time: Row) -> InputError:
    when = f" in time bin {time['bin']}" if time else ""
    return InputError(
        f"The units {listing(ids)} duplicate each other{when}: one is a copy or a sum of the rest, "
        'so their covariance has no inverse. Leave one out with --units "unit_id !='
        f' {show(ids[-1])}"'
        ", or, if they fire only a few spikes, use --min-rate or wider bins."
    )

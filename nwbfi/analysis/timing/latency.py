"""When each unit's response begins, and the window that holds the population's."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np
import pandas as pd
from scipy import special

from nwbfi.analysis.timing import onsets
from nwbfi.analysis.timing.aligned import Behind, behind
from nwbfi.core import windows
from nwbfi.core.cells import parts_behind
from nwbfi.core.columns import Array
from nwbfi.core.declaration import declare
from nwbfi.core.errors import InputError, listing, plural, warn
from nwbfi.core.limits import check_count, check_size
from nwbfi.core.responses import Responses
from nwbfi.core.result import Quantity, Result, interval_quantities, provenance_of
from nwbfi.numerics.intervals import with_interval
from nwbfi.numerics.resampling import bootstrap_counts, generator, percentile_interval

_FINEST = 0.001  # s
_MOST_BINS = 1500  # of the window, for timing
_TEST_BINS = 128  # of the baseline and the window together, for finding a response
_LEAST_TRIALS = 5
_SLOPING = 3.9  # z of a trend in the baseline; one in 20,000 by chance
_UNITS_AT_ONCE = 10_000_000  # values


@dataclass(frozen=True)
class _Grid:
    """The edges of the baseline's bins and of the window's, in seconds from time zero."""

    whole: Array  # both, with any bins between
    baseline: Array
    window: Array
    merge: int  # bins in one bin of the test

    def coarse(self, rates: Array) -> tuple[Array, int]:
        """Merge (..., bins) for the test; also return how many of them are the baseline's."""
        n_baseline, merge = len(self.baseline) - 1, self.merge
        kept = rates[..., n_baseline % merge :]
        kept = kept[..., : kept.shape[-1] // merge * merge]
        return kept.reshape(*kept.shape[:-1], -1, merge).mean(axis=-1), n_baseline // merge


@declare(measures=["latency"], needs={"confidence": "n_bootstrap"}, one_at_a_time=True)
def latency(
    responses: Responses,
    baseline: Sequence[float],
    *,
    max_p: float = 0.01,
    n_permutations: int = 500,
    n_bootstrap: int = 300,
    confidence: float = 0.95,
    seed: int = 0,
) -> Result:
    """Time the onset of each unit's response, and suggest a window for other analyses.

    A unit responds if some stretch of the window differs from the baseline, up or down, by more
    than any stretch does once each trial is rolled round in time, and in a paired t-test too.
    Up to the end of the earliest such stretch, the PSTH r(t) is fitted by least squares with::

        r(t) = baseline + a * clip((t - latency) / rise, 0, 1)

    which is a step unless a ramp fits clearly better. Spikes are binned at 1 ms, unless the
    responses have bins. The interval is from a bootstrap over trials. The suggested window runs
    from the lower quartile of the latencies to the median end of the responses.

    Parameters
    ----------
    responses : Responses
        In the window that is searched.
    baseline : (float, float)
        A window with no response, in seconds from time zero.
    max_p : float
        The p-value at which a unit counts as responding.
    n_permutations : int
        Rolls of the trials, for the p-values.
    n_bootstrap : int
        Draws for the intervals; 0 leaves them out.
    confidence : float
    seed : int

    Returns
    -------
    Result
        ``table`` has a row per unit: ``latency`` (s; NaN with no response), ``latency_low``,
        ``latency_high``, ``p_value``, ``response_sign``, ``response_stop``, ``baseline_rate`` and
        ``response_rate``. ``tables["population"]`` has the median ``latency``, and the suggested
        ``window_start`` and ``window_stop``. ``arrays["psth"]`` is units x ``arrays["time"]``.

    Examples
    --------
    >>> import nwbfi, numpy as np, pandas as pd
    >>> rng, start = np.random.default_rng(0), np.arange(1.0, 101)
    >>> spikes = (start[:, None] + rng.uniform(0.06, 0.3, (100, 12))).ravel()
    >>> trials = pd.DataFrame({"start_time": start - 0.2, "stop_time": start + 0.3, "on": start})
    >>> session = nwbfi.Session.from_spikes([np.sort(spikes)], trials)
    >>> responses = session.responses(align="on", window=(0, 0.3))
    >>> nwbfi.latency(responses, (-0.2, 0)).table["latency"].round(2).tolist()
    [0.06]
    """
    if not 0 < max_p < 1:
        raise InputError(f"max_p is a p-value, such as 0.01; got {max_p:g}.")
    check_count("n_permutations", n_permutations, least=int(np.ceil(1 / max_p - 1 - 1e-9)))
    parts = parts_behind(responses)
    n_trials, source = len(responses.trials), behind(parts[0].responses if parts else responses)
    if n_trials < _LEAST_TRIALS:
        raise InputError(f"A latency needs {_LEAST_TRIALS} trials or more; there are {n_trials}.")
    grid = _grid(responses, source, baseline)
    n_bins = len(grid.baseline) + len(grid.window) - 2
    draws = max(n_permutations, n_bootstrap)
    check_size("Ask for fewer draws.", 100_000_000, draws=draws, trials=max(n_trials, n_bins))
    shifts = generator(seed, 0).integers(2**20, size=(n_permutations, n_trials))
    weights = bootstrap_counts(generator(seed, 1), n_trials, n_bootstrap)
    rows, means = [], []
    each_unit = _rates_apart(responses, grid) if parts else _rates(responses, source, grid)
    at_once = max(1, _UNITS_AT_ONCE // (max(n_trials, n_permutations) * n_bins))
    while block := list(islice(each_unit, at_once)):
        for rates in block:
            rates[np.isnan(rates).any(axis=1)] = np.nan
        coarse, n_baseline = grid.coarse(np.stack(block, axis=1))
        null = onsets.shifted_maxima(coarse, n_baseline, shifts)
        for index, rates in enumerate(block):
            seen = ~np.isnan(rates[:, 0])
            found = _timed(rates[seen], grid, null[:, index], weights[:, seen], max_p, confidence)
            rows.append(found)
            means.append(rates[seen].mean(axis=0) if seen.any() else rates[0])
    ends = ["latency_low", "latency_high"] if n_bootstrap else []
    names = ["latency", *ends, "p_value", "response_sign", "response_stop"]
    table = pd.DataFrame(rows, columns=[*names, "baseline_rate", "response_rate", "n_trials"])
    table.insert(0, "unit_id", responses.units.index)
    _check_trials(table, n_trials, grid)
    if sloping := [
        unit for unit, row in zip(table["unit_id"], rows, strict=True) if row.get("sloping")
    ]:
        warn(
            f"The rate is already changing during the baseline, so the latency may time that "
            f"trend: unit {listing(sloping)}. Shorten --baseline, or move it to a steady time."
        )
    population = _population(table, grid, max_p, confidence)
    middles = [(edges[:-1] + edges[1:]) / 2 for edges in (grid.baseline, grid.window)]
    return Result(
        "latency",
        table,
        _quantities((source or responses).rate_unit),
        tables={"population": population},
        arrays={"time": np.concatenate(middles), "psth": np.array(means)},
        summary=_summary(population.iloc[0], max_p, confidence),
        method=(
            f"A unit responded if part of the window differed from the baseline ({baseline[0]:g} "
            f"to {baseline[1]:g} s) at p <= {max_p:g}, both against {n_permutations} circular "
            "shifts of each trial and in a paired t-test. Its latency is the start of a step or "
            "ramp, fitted by least squares to the PSTH up to the end of the earliest such part."
        ),
        provenance=provenance_of(responses, baseline=[float(end) for end in baseline]),
    )


def _grid(responses: Responses, source: Behind | None, baseline: Sequence[float]) -> _Grid:
    early, late, _ = windows.bin_offsets(baseline, None)
    edges = responses.bin_edges
    if edges is None or (source is None and len(edges) < 4):
        raise InputError(
            "A latency needs one window for all trials, such as --window 0 0.3. Responses that "
            "are made from arrays need bin_edges, which span the baseline too."
        )
    slack = windows.INTERVAL_TOLERANCE
    width = edges[1] - edges[0]
    whole = edges
    if source is not None:
        if len(edges) == 2:
            n_bins = min(max(round(width / _FINEST), 1), _MOST_BINS)
            if source.finest_bin != 0:
                n_bins = source.sample_bins(edges[0], edges[1], n_bins)
            width /= n_bins
        # The window's bins are continued through the baseline, and all are counted at once.
        first = min(0, int(np.ceil((early - edges[0] - slack) / width)))
        last = int((max(late, edges[-1]) - edges[0] + slack) / width)
        check_size(
            "Bring --baseline nearer, or give a wider --bin.", 20 * _MOST_BINS, bins=last - first
        )
        whole = np.round(edges[0] + width * np.arange(first, last + 1), 12)
    before = whole[(whole >= early - slack) & (whole <= late + slack)]
    edges = whole[(whole >= edges[0] - slack) & (whole <= edges[-1] + slack)]
    if early < edges[-1] - slack:  # what is baseline is not searched
        edges = edges[edges >= late - slack]
    if len(before) < 2 or len(edges) < 3:
        raise InputError(
            f"The baseline needs a bin of {width:.3g} s, and the window two more after it. Give a "
            "baseline that ends where the window starts, as in --baseline -0.2 0 --window 0 0.3."
        )
    merge = -(-(len(before) + len(edges) - 2) // _TEST_BINS)
    return _Grid(whole, before, edges, min(merge, len(before) - 1, (len(edges) - 1) // 2))


def _rates(responses: Responses, source: Behind | None, grid: _Grid) -> Iterator[Array]:
    """Yield each unit's rates, shape (trials, bins): the baseline's, and then the window's."""
    bins = np.searchsorted(grid.whole, np.r_[grid.baseline[:-1], grid.window[:-1]])
    each = responses.rates.swapaxes(0, 1) if source is None else source.rates(grid.whole)
    return (rates[:, bins] for rates in each)


def _rates_apart(responses: Responses, grid: _Grid) -> Iterator[Array]:
    """As `_rates`, for cells of several recordings: NaN on the trials of the others."""
    parts = parts_behind(responses)
    sources = [behind(part.responses) for part in parts]
    if len({source is None for source in sources}) > 1:
        raise InputError("Give cells that are all read from recordings, or all made from arrays.")
    for part, source in zip(parts, sources, strict=True):
        rows = responses.trials.index.get_indexer(part.trial_ids)
        for unit, own in zip(part.unit_ids, _rates(part.responses, source, grid), strict=True):
            if unit in responses.units.index:
                rates = np.full((len(responses.trials), own.shape[1]), np.nan)
                rates[rows[rows >= 0]] = own[rows >= 0]
                yield rates


def _timed(
    rates: Array, grid: _Grid, null: Array, weights: Array, max_p: float, confidence: float
) -> dict[str, float]:
    """Find and time one unit's response. `weights`, (draws, trials), resample its trials."""
    row: dict[str, float] = {"n_trials": len(rates), "response_sign": 0}
    if len(rates) < _LEAST_TRIALS:
        return row
    n_baseline, edges = len(grid.baseline) - 1, grid.window
    p, episode = onsets.first_episode(*grid.coarse(rates), null, max_p)
    before = rates[:, :n_baseline].mean(axis=1, keepdims=True)
    row |= {"p_value": p, "baseline_rate": before.mean()}
    if episode is None:
        return row
    excess = episode.sign * (rates[:, n_baseline:] - before)
    mean, first, stop = excess.mean(axis=0), episode.first * grid.merge, episode.stop * grid.merge
    # The fit sees a little of what follows, so that a resampled response may start later.
    reach = stop + 2 * grid.merge
    variance = excess[:, :reach].var(axis=0, ddof=1).mean() / len(rates)
    onset = int(onsets.onset_bins(mean[None, :reach], variance)[0])
    end = onsets.end_bin(mean, onset, mean[first:stop].mean())
    row |= {
        "sloping": episode.sign * onsets.trend(rates[:, :n_baseline]) > _SLOPING,
        "latency": round(edges[onset], 9),
        "response_sign": episode.sign,
        "response_stop": round(edges[end], 9),
        "response_rate": rates[:, n_baseline + onset : n_baseline + end].mean(),
    }
    if len(weights):
        draws = weights @ excess[:, :reach] / np.maximum(weights.sum(axis=1, keepdims=True), 1)
        low, high = percentile_interval(onsets.onset_bins(draws, variance), confidence)
        # An onset within a bin is placed at one of its two edges.
        row["latency_low"] = round(edges[max(int(np.minimum(low, onset)) - 1, 0)], 9)
        row["latency_high"] = round(edges[int(np.ceil(np.maximum(high, onset))) + 1], 9)
    return row


def _check_trials(table: pd.DataFrame, n_trials: int, grid: _Grid) -> None:
    few = table["n_trials"] < _LEAST_TRIALS
    if few.all():
        raise InputError(
            f"Under {_LEAST_TRIALS} trials were observed throughout both the baseline and the "
            "window. Move or shorten --baseline, so that it lies where spikes were recorded."
        )
    if few.any():
        warn(f"Observed on too few trials for a latency: unit {listing(table['unit_id'][few])}.")
    if (most := table["n_trials"].max()) < n_trials:
        warn(f"Not used: {plural(n_trials - most, 'trial')} whose baseline was not observed.")
    early = table["latency"] <= grid.window[0] + 1e-9
    if early.any():
        warn(
            f"Already responding when the window opens at {grid.window[0]:g} s, so the true "
            f"latency may be earlier: unit {listing(table['unit_id'][early])}. Start --window "
            "sooner, and --baseline before it."
        )


def _population(table: pd.DataFrame, grid: _Grid, max_p: float, confidence: float) -> pd.DataFrame:
    found = table.dropna(subset="latency")
    n, ordered = len(found), np.sort(found["latency"])
    names = ["latency", "latency_low", "latency_high", "window_start", "window_stop"]
    row = {"n_units": len(table), "n_responsive": n, **dict.fromkeys(names, np.nan)}
    if n:
        row["latency"] = np.median(ordered)
        # The median of a population lies between two of its sample's order statistics.
        outside = int((special.bdtr(np.arange(n), n, 0.5) <= (1 - confidence) / 2).sum())
        if outside:
            row["latency_low"], row["latency_high"] = ordered[outside - 1], ordered[-outside]
    # Among many units, a few pass the test by chance, and those suggest nothing.
    if n and (2 * n >= len(table) or special.bdtrc(n - 1, len(table), max_p) < 0.2):
        edges, step = grid.window, 0.01 if np.ptp(grid.window) >= 0.1 else 0.001
        start = step * np.floor(np.quantile(ordered, 0.25) / step + 1e-6)
        stop = step * np.ceil(found["response_stop"].median() / step - 1e-6)
        row["window_start"] = round(max(start, edges[0]), 9) + 0.0
        row["window_stop"] = round(min(stop, edges[-1]), 9) + 0.0
    return pd.DataFrame([row])


def _summary(row: pd.Series, max_p: float, confidence: float) -> str:
    n_units = plural(int(row["n_units"]), "unit")
    text = f"A response in {row['n_responsive']:.0f} of {n_units} (p <= {max_p:g})."
    if row["n_responsive"]:
        level = f" ({100 * confidence:g}% interval)" if np.isfinite(row["latency_low"]) else ""
        text += f" Median latency {with_interval(row.to_dict(), 'latency')} s{level}."
    if np.isnan(row["window_start"]):
        return f"{text}\nNo window is suggested: chance would give as many responses."
    return f"{text}\nSuggested window: --window {row['window_start']:g} {row['window_stop']:g}"


def _quantities(unit: str) -> dict[str, Quantity]:
    onset = {"latency": Quantity("s", "Onset of the response, from time zero; NaN with none")}
    return interval_quantities(onset, "interval") | {
        "p_value": Quantity("", "p-value against no response anywhere in the window"),
        "response_sign": Quantity("", "+1 if the response starts upward, -1 if downward, else 0"),
        "response_stop": Quantity("s", "When the response has faded to a quarter, from time zero"),
        "baseline_rate": Quantity(unit, "Mean in the baseline"),
        "response_rate": Quantity(unit, "Mean from the latency to response_stop"),
        "n_responsive": Quantity("", "Units with a response"),
        "window_start": Quantity("s", "Start of the suggested window"),
        "window_stop": Quantity("s", "End of the suggested window"),
        "time": Quantity("s", "Middle of each bin of the baseline and the window"),
        "psth": Quantity(unit, "Each unit's mean response at each time"),
    }

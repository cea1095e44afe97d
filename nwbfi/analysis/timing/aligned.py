"""What lies behind some responses, in time: their spikes, or the same responses in finer bins."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from nwbfi.core import windows
from nwbfi.core.columns import Array, numeric_column
from nwbfi.core.errors import InputError, silenced
from nwbfi.core.expressions import times
from nwbfi.core.kinds.kind import kind_of
from nwbfi.core.responses import Responses, history_of
from nwbfi.core.session import Session, store_of
from nwbfi.core.usage import SPIKES, note_use
from nwbfi.core.window_ends import offsets_of
from nwbfi.numerics.resampling import batches

_MOST_VALUES = 50_000_000  # that are taken at once
# These chose the units, which stay chosen when the window changes.
_CRITERIA = ("min_rate", "max_drift", "min_responsive", "isolation", "snr_threshold")
_BASELINE = ("baseline", "subtract_baseline")


class Windows(NamedTuple):
    """Each trial's time zero on the recording's clock, and its window from there: (trials,)."""

    zero: Array
    start: Array
    stop: Array

    def hold(self, edges: Array) -> Array:
        """Return which bins, shape (trials, bins), lie wholly in their trial's window."""
        slack = windows.INTERVAL_TOLERANCE
        return (edges[:-1] >= self.start[:, None] - slack) & (
            edges[1:] <= self.stop[:, None] + slack
        )


class Train(NamedTuple):
    """One unit's sorted spike times, and when it was observed: None if always."""

    times: Array
    observed: Array | None

    def _before(self, edges: Array) -> Array:
        """Count the spikes before each edge, with the tolerance that `Session.responses` has."""
        slack = np.maximum(windows.SPIKE_TOLERANCE, 2 * np.spacing(np.abs(edges)))
        return np.searchsorted(self.times, edges - slack)

    def spikes(self, spans: Windows) -> tuple[Array, Array]:
        """Return the trial (its position) and the time from zero of each spike in a window."""
        first, last = self._before(spans.zero + spans.start), self._before(spans.zero + spans.stop)
        usable = np.isfinite(spans.zero + spans.start + spans.stop) & (spans.stop > spans.start)
        sizes = np.where(usable, last - first, 0)
        trial = np.repeat(np.arange(len(sizes)), sizes)
        position = np.arange(len(trial)) + (first - np.cumsum(sizes) + sizes)[trial]
        return trial, np.maximum(self.times[position] - spans.zero[trial], spans.start[trial])

    def counts(self, spans: Windows, edges: Array) -> Array:
        """Count spikes between `edges`, shape (trials, bins); NaN where they were not seen."""
        on_clock, seen = spans.zero[:, None] + edges, spans.hold(edges)
        if self.observed is not None:
            seen &= windows.covered(on_clock, self.observed)
        return np.where(seen, np.diff(self._before(on_clock), axis=1), np.nan)


@dataclass(frozen=True)
class Behind:
    """The recording that some responses came from."""

    responses: Responses
    session: Session
    options: dict[str, Any]  # of `Session.responses`
    all_trials: pd.DataFrame  # with the dropped ones

    @cached_property
    def finest_bin(self) -> float | None:
        """The shortest bin in seconds: 0 for spike times, and None if the bins are fixed."""
        store = store_of(self.session)
        with store.opened():
            return kind_of(store).finest_bin

    @property
    def align(self) -> str:
        """What time zero is."""
        return self.options["align"] if "window" in self.options else "start_time"

    @property
    def rate_unit(self) -> str:
        """The unit of the rates that `rates` gives."""
        return "spikes/s" if self.finest_bin == 0 else self.responses.rate_unit

    def windows(self, trial_ids: pd.Index) -> Windows:
        """Return the windows of some trials, NaN where a time is missing."""
        rows = self.all_trials.index.get_indexer(trial_ids)
        return Windows(*(part[rows] for part in self._all_windows))

    @cached_property
    def _all_windows(self) -> Windows:
        trials = self.all_trials
        zero = times(trials, self.align)
        if (edges := self.responses.bin_edges) is not None:
            return Windows(zero, np.full_like(zero, edges[0]), np.full_like(zero, edges[-1]))
        if "window" not in self.options:
            return Windows(zero, np.zeros_like(zero), numeric_column(trials, "stop_time") - zero)
        return Windows(zero, *offsets_of(trials, self.align, self.options["window"]).T)

    def dropped(self) -> tuple[pd.Series, Windows]:
        """Return why each trial that was left out was, by its id, and those trials' windows."""
        log = self.responses.drop_log
        log = log[log["what"] == "trial"].drop_duplicates("id")
        ids = pd.Index(log["id"].tolist(), dtype=self.all_trials.index.dtype)
        # A trial whose time zero is missing or a placeholder has no place to draw its spikes from.
        words = log["reason"].str
        timeless = (words.contains("missing|placeholder") & ~words.startswith("not (")).to_numpy()
        spans = Windows(*(np.where(timeless, np.nan, part) for part in self.windows(ids)))
        return log["reason"].set_axis(ids), spans

    def trains(self) -> Iterator[Train]:
        """Yield each unit's spikes, in the order of the responses."""
        note_use(SPIKES)
        store = store_of(self.session)
        with store.opened():
            rows = store.units().index.get_indexer(self.responses.units.index).tolist()
            observed = store.observed()
            for row, stored in zip(rows, store.spike_trains(rows), strict=True):
                stated = observed is not None and len(observed[row])
                yield Train(windows.in_order(stored)[0], observed[row] if stated else None)  # type: ignore[index]

    def rates(self, edges: Array, raw: bool = True) -> Iterator[Array]:
        """Yield each unit's rates between other edges, shape (trials, bins); NaN where unseen.

        They are taken as the responses were, with the same corrections, and with no warning that
        those gave already. Unless they are to be `raw`, a baseline is subtracted as it was.
        """
        note_use(SPIKES)
        selects = "min_responsive" in self.options and "subtract_baseline" not in self.options
        left_out = _CRITERIA + _BASELINE if raw or selects else _CRITERIA
        options = {name: value for name, value in self.options.items() if name not in left_out}
        options |= {"align": self.align, "window": edges[[0, -1]].tolist()}
        options["bin_size"] = float(np.ptp(edges)) / (len(edges) - 1)
        trials, units = self.responses.trials.index, self.responses.units.index
        for part in batches(len(units), len(trials) * len(edges), _MOST_VALUES):
            if len(units[part]) < len(units):
                options["units"] = f"unit_id in {units[part].tolist()}"
            with silenced():
                other = self.session.responses(**options)
            rows, rates = other.trials.index.get_indexer(trials), other.rates
            for column in other.units.index.get_indexer(units[part]):
                yield np.where((rows < 0)[:, None] | (column < 0), np.nan, rates[rows, column])

    def within(self, spans: Windows, edges: Array) -> Iterator[Array]:
        """As `rates`, but for windows that may differ in length: what is outside one is NaN."""
        if self.finest_bin == 0 and np.ptp(spans.start) + np.ptp(spans.stop) > 0:
            return (train.counts(spans, edges) / np.diff(edges) for train in self.trains())
        inside = spans.hold(edges)
        return (np.where(inside, one, np.nan) for one in self.rates(edges, self.finest_bin == 0))

    def sample_bins(self, start: float, stop: float, most: int) -> int:
        """Return into how many bins, at most `most`, a series or stored counts can cut a window."""
        finest = self.finest_bin
        if finest is not None:
            return int(np.clip((stop - start) / max(finest, 1e-9) + 1e-6, 1, most))
        store = store_of(self.session)
        with store.opened():
            edges = store.counts().bin_edges  # type: ignore[union-attr]
        if edges is None:
            raise InputError(
                "This file holds one count per trial, with no times within the trial. Convert "
                "the spike times, or look at the counts with nwbfi tuning."
            )
        return max(1, int(((edges > start + 1e-6) & (edges < stop + 1e-6)).sum()))


def behind(responses: Responses) -> Behind | None:
    """Find the recording behind some responses. None if they were made or changed by hand."""
    origin, _, intact = history_of(responses)
    if origin is None or origin.maker != "responses" or origin.link.session is None or not intact:
        return None
    return Behind(responses, origin.link.session, dict(origin.options), origin.in_session["trials"])


def round_edges(start: float, stop: float, about: int) -> Array:
    """Cut a span into `about` bins or somewhat fewer, of a round width if one fills it."""
    least = (stop - start) / about
    steps = np.array([1, 2, 2.5, 4, 5, 10, 20]) * 10.0 ** np.floor(np.log10(least))
    counts = (stop - start) / steps[(steps > least * (1 - 1e-9)) & (steps <= 2.5 * least)]
    whole = counts[np.abs(counts - np.round(counts)) < 1e-6]
    n_bins = round(whole[0]) if len(whole) else about
    return np.round(np.linspace(start, stop, n_bins + 1), 12) + 0.0


def unseen_spans(unseen: Array, edges: Array) -> tuple[Array, Array, Array]:
    """Return the trial, the start and the stop of each run of `unseen` (trials, bins)."""
    steps = np.diff(np.pad(unseen, [(0, 0), (1, 1)]).astype(np.int8), axis=1)
    trial, first = np.nonzero(steps == 1)
    return trial, edges[first], edges[np.nonzero(steps == -1)[1]]


def on_the_clock(values: Array, zero: Array) -> bool:
    """Return whether numbers are times on the recording's clock, which advance with the trials."""
    known = np.isfinite(values + zero)
    return bool(known.sum() > 1 and np.std((values - zero)[known]) < 0.5 * np.std(zero[known]))

"""The trials that a report's results used, as a raster of every unit that ``rasters.js`` draws."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from nwbfi.analysis.timing import aligned
from nwbfi.analysis.timing.raster import group_names
from nwbfi.core import replay
from nwbfi.core.calls import records_in
from nwbfi.core.columns import Array, levels, names_of
from nwbfi.core.errors import InputError
from nwbfi.core.result import Result
from nwbfi.core.session import Session
from nwbfi.figures import style
from nwbfi.numerics.moments import group_moments, ratio
from nwbfi.numerics.resampling import generator
from nwbfi.report.browser import cards, packing

_STEPS = 1000  # places for a spike across a raster
_BINS = 64
_MANY_UNITS = 300  # more get half as many bins
_MARGIN = 0.25  # of the window, shown on either side of it
_MOST_VIEWS, _MOST_GROUPINGS, _MOST_GROUPS, _MOST_EVENTS = 3, 4, 16, 3
_SESSION_POINTS = 40
# What makes two results' trials the same. All units are shown, whichever each result kept.
_SAME = ("table", "align", "where", "value_unit")
_SUBTRACTED = ("baseline", "subtract_baseline")


@dataclass
class Request:
    """The trials that some results share, the window that holds all theirs, and their columns."""

    session: Session
    options: dict[str, Any]
    columns: list[str] = field(default_factory=list)
    windows: list[tuple[float, ...]] = field(default_factory=list)


def record_of(result: Result) -> dict[str, Any]:
    """Return the record of a result's responses. For an old result it is made from its options."""
    records = (one for one in records_in(result.provenance.call) if one["$"] == "responses")
    options = result.provenance.parameters.get("responses")
    older = isinstance(options, dict) and "align" in options and not result.provenance.call
    return next(records, {"$": "responses", "options": options} if older else {})


def requests(results: Mapping[str, Result], session: Session) -> list[Request]:
    """Find the distinct sets of trials that results used, the most used first."""
    found: dict[str, Request] = {}
    uses: dict[str, int] = {}
    for result in results.values():
        if not (record := record_of(result)):
            continue
        given = replay.options_of(record) if result.provenance.call else record["options"]
        options = {name: given[name] for name in _SAME if name in given}
        window: Any = given.get("window")
        fixed = window is not None and not any(isinstance(end, str) for end in window)
        key = repr((options, fixed or window, record.get("outside_trials") is None))
        if given.get("subtract_baseline") and result.kind != "latency":
            options |= {name: given[name] for name in _SUBTRACTED if name in given}
        if key not in found:
            found[key] = Request(replay.edited(record, session), options | {"window": window})
        elif fixed:
            ends = [*window, *found[key].options["window"]]
            found[key].options["window"] = (min(ends), max(ends))
        if fixed and result.kind != "raster":
            found[key].windows.append(tuple(map(float, window)))
        for name in ("stimulus", "choice"):
            columns = result.provenance.parameters.get(name)
            found[key].columns += names_of(columns if isinstance(columns, str | list) else None)
        uses[key] = uses.get(key, 0) + 1
    return [found[key] for key in sorted(found, key=lambda key: -uses[key])[:_MOST_VIEWS]]


class View:
    """One set of trials. `shared` is what all units' rasters have in common."""

    def __init__(self, request: Request, units: str | None) -> None:
        self.responses = request.session.responses(**request.options, units=units)
        source = aligned.behind(self.responses)
        assert source is not None
        self.source, self.kept = source, self.responses.trials
        self.totals = self.responses.whole_window().rates[:, :, 0]
        self.zero = source.windows(self.kept.index).zero
        self.columns = list(dict.fromkeys(request.columns))
        self.windows = list(dict.fromkeys(request.windows))
        self.has_spikes = source.finest_bin == 0

    def rate_over_session(self) -> cards.Charts:
        """Chart each unit's mean rate in the window, in blocks of successive trials."""
        n_blocks = min(_SESSION_POINTS, len(self.zero))
        blocks = np.argsort(np.argsort(self.zero, kind="stable")) * n_blocks // len(self.zero)
        timed = np.isfinite(self.zero).all()  # a table of counts has only an order
        x = self.zero / 60 if timed else np.arange(1.0, len(self.zero) + 1)
        x = group_moments(x, blocks, n_blocks).mean
        n, mean, variance = group_moments(self.totals, blocks, n_blocks)
        error = np.sqrt(ratio(variance, n))
        for index, unit in enumerate(self.responses.units.index if n_blocks > 1 else []):
            yield (
                unit,
                {
                    "title": "Rate over the session",
                    "x": "Time in the recording (min)" if timed else "Trial, in the table's order",
                    "y": f"Mean ± SE ({self.responses.rate_unit})",
                    "fromZero": self.has_spikes,
                    "marks": [cards.mark("line", x, mean[:, index], error[:, index])],
                },
            )

    def _spans(self, margin: float) -> tuple[aligned.Windows, Array]:
        """Return the kept and then the dropped trials' windows, and the edges of the bins."""
        own = self.source.windows(self.kept.index)
        start, stop = own.start.min(), own.stop.max()
        spans = aligned.Windows(
            *map(np.concatenate, zip(own, self.source.dropped()[1], strict=True))
        )
        if not self.has_spikes:
            start, stop = start - margin * (stop - start), stop + margin * (stop - start)
            edges = np.linspace(start, stop, self.source.sample_bins(start, stop, _BINS) + 1)
        else:
            extra = margin * (stop - start)
            n_bins = _BINS if len(self.responses.units) <= _MANY_UNITS else _BINS // 2
            edges = aligned.round_edges(start - extra, stop + extra, n_bins)
        if margin:
            known = 0 * spans.start
            spans = spans._replace(start=known + edges[0], stop=known + edges[-1])
        return spans, edges

    def _groupings(self) -> Iterator[tuple[dict[str, Any], Array]]:
        for name in self.columns[:_MOST_GROUPINGS]:
            try:
                found = levels(self.kept, name)
            except InputError:  # a script added it to the responses alone
                continue
            if 1 < len(found.values) <= _MOST_GROUPS:
                labels = group_names(pd.DataFrame({name: found.values}))
                yield (
                    {"name": name, "labels": labels, "colours": cards.hex_colours(len(labels))},
                    found.codes,
                )
        yield {"name": "", "labels": [""], "colours": [style.BLUE]}, np.zeros(len(self.kept), int)

    def _events(self, edges: Array) -> Iterator[dict[str, Any]]:
        for name, values in self.kept.select_dtypes("floating").items():
            offsets = values.to_numpy() - self.zero
            inside = (offsets > edges[0]) & (offsets < edges[-1]) & (np.abs(offsets) > 1e-6)
            is_event = name not in ("start_time", "stop_time") and inside.mean() > 0.3
            if is_event and aligned.on_the_clock(values.to_numpy(), self.zero):
                yield {"name": str(name), "times": packing.rounded(offsets, 4)}

    def rasters(self, budget: float) -> tuple[dict[str, Any], dict[Any, dict[str, Any]]]:
        """Return what the rasters share, and each unit's own part, in about `budget` bytes."""
        own = self.source.windows(self.kept.index)
        fixed = np.ptp(own.start) + np.ptp(own.stop) == 0 and self.source.finest_bin is not None
        try:
            return self._rasters(budget, _MARGIN if fixed else 0)
        except InputError:  # nothing was recorded around the window
            return self._rasters(budget, 0)

    def _rasters(self, budget: float, margin: float) -> Any:
        spans, edges = self._spans(margin)
        n_kept = len(self.kept)
        n_rows = len(spans.zero) if self.has_spikes else n_kept
        kept = aligned.Windows(*(part[:n_kept] for part in spans))
        groupings, order = list(self._groupings()), generator(0).permutation(n_rows)
        sizes = np.full(self.totals.shape[1], n_rows * (len(edges) - 1.0))
        if self.has_spikes:
            sizes = n_rows * (np.abs(np.nan_to_num(self.totals)).mean(axis=0) * np.ptp(edges) + 4)
        counts = np.ceil(n_rows * np.minimum(1, _level(sizes, budget) / sizes)).astype(int)
        gaps: dict[bytes, int] = {}  # units mostly share theirs
        each, inside = [], kept.hold(edges)
        for rates, count in zip(self.source.within(kept, edges), counts, strict=True):
            part: dict[str, Any] = {
                "count": int(count),
                "psth": [_psth(rates, codes) for _, codes in groupings],
            }
            if self.has_spikes:
                unseen = np.packbits(~inside | np.isnan(rates))
                part["gaps"] = gaps.setdefault(unseen.tobytes(), len(gaps))
            else:
                shown, known = rates[order < count], rates[np.isfinite(rates)]
                part |= packing.image(shown, *np.quantile(known if known.size else 0, [0.01, 0.99]))
            each.append(part)
        for part, train in zip(each, self.source.trains() if self.has_spikes else [], strict=False):
            trial, time = train.spikes(spans)
            place = ((time - edges[0]) / np.ptp(edges) * _STEPS).astype(np.int64)
            shown = (order[trial] < part["count"]) & (place >= 0) & (place < _STEPS)
            part["spikes"] = packing.steps((trial * _STEPS + place)[shown])
        where = self.source.options.get("where")
        shared = {
            "name": self.source.options["table"]
            + f", on {style.event_name(self.source.align)}"
            + (f", where {where}" if where else ""),
            "x": f"Time from {style.event_name(self.source.align)} (s)",
            "y": self.source.rate_unit,
            "edges": packing.rounded(edges, 6),
            "windows": self.windows,
            "why": "; ".join(self.source.dropped()[0].unique()),
            "steps": _STEPS,
            "kept": n_kept,
            "order": order.tolist(),
            "groupings": [about | {"codes": codes.tolist()} for about, codes in groupings],
            "events": list(self._events(edges))[:_MOST_EVENTS],
            "gaps": [_runs(packed, inside.shape) for packed in gaps],
        }
        return shared, dict(zip(self.responses.units.index, each, strict=True))


def _level(sizes: Array, budget: float) -> float:
    """Return the largest size to which the biggest can be cut so that all fit in the budget."""
    ordered = np.sort(sizes)
    shares = (budget - np.cumsum(ordered) + ordered) / np.arange(len(ordered), 0, -1)
    return float(shares[shares < ordered][0]) if (shares < ordered).any() else np.inf


def _runs(packed: bytes, shape: tuple[int, ...]) -> str:
    """Write where runs of unseen bins start and stop, counting along each trial in turn."""
    unseen = np.unpackbits(np.frombuffer(packed, np.uint8), count=int(np.prod(shape)))
    return packing.steps(np.flatnonzero(np.diff(unseen.astype(np.int8), prepend=0, append=0)))


def _psth(rates: Array, codes: Array) -> dict[str, Any]:
    n_groups = codes.max() + 1
    n, mean, variance = group_moments(rates[codes >= 0], codes[codes >= 0], n_groups)
    # Most of a group's trials must have been observed, or a few would draw a wild line.
    mean = np.where(n >= 0.2 * n.max(axis=1, keepdims=True), mean, np.nan)
    lines = {"mean": packing.rounded(mean)}
    if n_groups <= 4:
        lines["error"] = packing.rounded(np.sqrt(ratio(variance, n)), 2)
    return lines

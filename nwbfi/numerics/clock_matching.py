"""Matching the times of the same events on two clocks, by their pattern of intervals.

A run of intervals on the first clock is sought on the second, and a straight line is grown from
the best find. What is left on either side of that stretch is matched in the same way, which
copes with a clock that stood still during a pause.
"""

import numpy as np

from nwbfi.core.columns import Array
from nwbfi.numerics.clock_lines import MAX_DRIFT, Line, Match, Stretch, fit_line, nearest, pairs

TOLERANCES = (0.0025, 0.01, 0.04)
"""Seconds by which a pair may miss the line. The tightest that fits the jitter is used."""

_RUN = 16  # events in a run that is sought
_ANCHORS = 24  # runs tried in a stretch
_RIVALS = 24  # other alignments that the best must beat
_BY_CHANCE = 1e-5  # the most that a stretch may be expected between unrelated events
_LEAST_SHARE = 0.5  # of the shorter list of events
_LATE = 0.05  # seconds by which a single event may be off, and still be paired


class UnrelatedError(ValueError):
    """No alignment pairs more events than chance would."""


class UndecidedError(ValueError):
    """Several alignments fit equally well. `offsets` has some, in seconds to add."""

    def __init__(self, offsets: list[float]) -> None:
        super().__init__(offsets)
        self.offsets = offsets


def _skipped(left: Array, right: Array) -> Array:
    """Count the events that disagree between each pair and the next. One side may lack any."""
    return np.minimum(np.diff(left), np.diff(right)) - 1


def _densest(left: Array, right: Array) -> slice:
    """Find the run of pairs that most outweighs the disagreements in it."""
    total = np.r_[0, np.cumsum(1.9 - _skipped(left, right))]
    stop = int(np.argmax(total - np.minimum.accumulate(total)))
    return slice(int(np.argmin(total[: stop + 1])), stop + 1)


def _follow(run: Array, second: Array, starts: Array, tolerance: float) -> tuple[Array, Array]:
    """Lay a run on each of some events. Return its scores, and pairs: (starts, run), or -1."""
    lags, seen = second[starts] - run[0], np.full(len(starts), run[0])
    scores, partners = np.zeros(len(starts)), np.full((len(starts), len(run)), -1)
    partners[:, 0] = starts
    for step, time in enumerate(run[1:], 1):
        found = nearest(second, time + lags)
        misses = (second[found] - time - lags) / (tolerance + MAX_DRIFT * (time - seen))
        hit = np.abs(misses) < 1
        scores[hit] += 1 - misses[hit] ** 2 / 2
        lags[hit], seen[hit], partners[hit, step] = second[found[hit]] - time, time, found[hit]
    return scores, partners


def _grown(first: Array, second: Array, left: Array, right: Array, tolerance: float) -> Stretch:
    """Extend a few pairs in both directions, doubling their reach and fitting anew."""
    from_median = second[right] - first[left]
    from_median -= np.median(from_median)
    close = np.abs(from_median) <= tolerance + MAX_DRIFT * np.abs(first[left] - first[left].mean())
    if close.any():
        left, right = left[close], right[close]
    line, centre, reach = fit_line(first[left], second[right], tolerance), left[0], _RUN
    while reach < 4 * len(first) + _RUN:
        low = max(centre - reach, 0)
        times = first[low : centre + reach]
        last = reach * 2 >= 4 * len(first) + _RUN
        doubt = 0 if last else 2 * line.drift_error * np.abs(times - line.pivot)
        found, partners = pairs(line.at(times), second, tolerance + doubt)
        if not len(found):
            break
        kept = _densest(found, partners)
        left, right = found[kept] + low, partners[kept]
        line, reach = fit_line(first[left], second[right], tolerance), 2 * reach
    return Stretch(line, left, right)


def _best_stretch(first: Array, second: Array, tolerance: float) -> Stretch:
    """Try runs from all over the first list, and keep the longest stretch that grows from one."""
    anchors = np.linspace(0, max(len(first) - _RUN // 2, 0), _ANCHORS).astype(int)
    best = Stretch(Line(0, 0, 0, 0), np.zeros(0, int), np.zeros(0, int))
    for anchor in np.unique(np.r_[anchors, 1, 2].clip(max=len(first) - 2)):
        if len(best.left) > 2 * _RUN and best.left[0] <= anchor <= best.left[-1]:
            continue
        run = first[anchor : anchor + _RUN]
        scores, partners = _follow(run, second, np.arange(len(second)), tolerance)
        # Among equal scores, take the place where the two lists overlap most.
        away = np.abs(np.arange(len(second)) - anchor * len(second) / len(first))
        chosen = partners[np.argmax(np.floor(scores + 0.5) + 0.1 * scores - away / 2 / away.size)]
        steps = np.flatnonzero(chosen >= 0)
        if len(steps) > 0.3 * len(run) or not len(best.left):
            grown = _grown(first, second, anchor + steps, chosen[steps], tolerance)
            best = max(best, grown, key=lambda stretch: len(stretch.left))
    return best


def _chance(first: Array, second: Array, tolerance: float) -> float:
    """Estimate how often an interval of the first list fits the second at a wrong place."""
    rows = np.unique(np.linspace(0, len(first) - 2, 32).astype(int))
    starts = second[:: max(len(second) // 500, 1)]
    expected = starts + np.diff(first)[rows, None]  # (intervals, starts)
    hits = (np.abs(second[nearest(second, expected)] - expected) <= tolerance).sum(axis=1)
    density = 2 * tolerance / np.mean(np.diff(second))
    return float(max(np.maximum(hits - 1, 0).mean() / len(starts), density))


def _beats_chance(stretch: Stretch, first: Array, second: Array, tolerance: float) -> bool:
    from scipy.special import bdtrc

    found = len(stretch.left)
    if found < 3 or abs(stretch.line.drift) > 2 * MAX_DRIFT:
        return False
    if found == len(first) == len(second) and tolerance == TOLERANCES[0]:
        return True
    chance = min(max(_chance(first, second, tolerance), _chance(second, first, tolerance)), 1)
    tried = found + int(_skipped(stretch.left, stretch.right).sum())
    places = (len(first) - found + 1) * (len(second) - found + 1)
    # Two pairs are spent on the offset and the drift.
    unlikely = bdtrc(found - 3, tried - 2, chance) * places < _BY_CHANCE
    # Where intervals vary little, chance hits come in runs, but with many misses between.
    return bool(unlikely and (chance < 0.05 or found > 0.8 * tried))


def _rivals(best: Stretch, first: Array, second: Array, tolerance: float) -> list[float]:
    """Return the shifts, in seconds, under which the events agree about as well as they do."""
    times = first[best.left[0] : best.left[-1] + 1]
    expected, middle = best.line.at(times), len(best.left) // 2
    run = first[best.left[middle:][:_RUN]]
    scores, _ = _follow(run, second, np.arange(len(second)), tolerance)
    likely = np.flatnonzero(scores >= 0.4 * (len(run) - 1))
    shifts = second[likely] - best.line.at(run[0])
    shifts = shifts[np.abs(shifts) > 2 * tolerance]

    def record(shift: float) -> tuple[int, int]:
        left, right = pairs(expected + shift, second, 2 * tolerance)
        if len(left) < 2:
            return 0, 0
        shift += np.median(second[right] - expected[left] - shift)
        left, right = pairs(expected + shift, second, tolerance)
        if not len(left):
            return 0, 0
        before = min(left[0], right[0])
        after = min(len(expected) - left[-1], len(second) - right[-1]) - 1
        return len(left), int(_skipped(left, right).sum() + before + after)

    hits, misses = record(0.0)
    equal = []
    for shift in shifts[np.argsort(np.abs(shifts))][:_RIVALS]:
        own_hits, own_misses = record(shift)
        due = misses * own_hits / max(hits, 1)
        margin = min(3 * np.sqrt(own_misses + due), 3 * due + own_hits / 4)
        if own_hits >= max(hits / 2, 2) and own_misses - due <= margin:
            equal.append(float(shift))
    return equal


def _trimmed(stretch: Stretch) -> Stretch:
    """Leave off the last few pairs at either end, where a hit beyond a pause may be by chance."""
    cut = min(4, (len(stretch.left) - 1) // 2)
    kept = slice(cut, len(stretch.left) - cut)
    return Stretch(stretch.line, stretch.left[kept], stretch.right[kept])


def _rest(first: Array, second: Array, main: Stretch, tolerance: float) -> list[Stretch]:
    """Match what lies before and after a stretch, and so on. Return all stretches in order."""
    found = [main := _trimmed(main)]
    pending = [
        (0, main.left[0], 0, main.right[0]),
        (main.left[-1] + 1, len(first), main.right[-1] + 1, len(second)),
    ]
    while pending:
        a0, a1, b0, b1 = pending.pop()
        if min(a1 - a0, b1 - b0) < 7:
            continue
        parts = first[a0:a1], second[b0:b1]
        own = _best_stretch(*parts, tolerance)
        if not _beats_chance(own, *parts, tolerance) or _rivals(own, *parts, tolerance):
            continue
        line, left, right = _trimmed(own)
        left, right = left + a0, right + b0
        if abs(line.drift - main.line.drift) < 2 * line.drift_error:
            line = line._replace(drift=main.line.drift)  # the longest stretch knows it best
        found.append(Stretch(line, left, right))
        pending += [(a0, left[0], b0, right[0]), (left[-1] + 1, a1, right[-1] + 1, b1)]
    return sorted(found, key=lambda stretch: stretch.left[0])


def _completed(match: Match, tolerance: float) -> Match:
    """Pair what is left near each line: at its ends, and single events that came late or early."""
    first, second, stretches = match.first, match.second, list(match.stretches)
    late = min(_LATE, np.diff(first).min() / 2, np.diff(second).min() / 2)
    for reach in (3, 8):  # side by side, so that no stretch takes events from the next
        for k, (line, left, right) in enumerate(stretches):
            a0, b0, a1, b1 = 0, 0, len(first), len(second)
            if k > 0:
                a0, b0 = stretches[k - 1].left[-1] + 1, stretches[k - 1].right[-1] + 1
            if k + 1 < len(stretches):
                a1, b1 = stretches[k + 1].left[0], stretches[k + 1].right[0]
            rows = np.arange(a0, a1)
            inside = (rows > left[0]) & (rows < left[-1])
            allowed = np.where(inside, max(late, tolerance), tolerance)
            rows, partners = pairs(line.at(first[a0:a1]), second[b0:b1], allowed)
            rows, partners = rows + a0, partners + b0
            rows_out = np.maximum(left[0] - rows, rows - left[-1])
            events_out = np.maximum(right[0] - partners, partners - right[-1])
            near = (np.minimum if len(stretches) == 1 else np.maximum)(
                rows_out, events_out
            ) <= reach
            if near.any():
                stretches[k] = Stretch(line, rows[near], partners[near])
    return Match(first, second, stretches)


def _from_offset(first: Array, second: Array, offset: float, tolerance: float) -> Stretch:
    """Grow a stretch from the first event that lands near another under a stated offset."""
    reach = 0.45 * min(np.median(np.diff(first)), np.median(np.diff(second)))
    left, right = pairs(first + offset, second, reach)
    if not len(left):
        raise UnrelatedError
    grown = [
        _grown(first, second, left[k : k + 1], right[k : k + 1], tolerance)
        for k in range(min(len(left), 5))
    ]
    return max(grown, key=lambda stretch: len(stretch.left))


def same_clock(first: Array, second: Array) -> Match | None:
    """Return the match that changes no time, if most events agree as they are."""
    left, right = pairs(first, second, TOLERANCES[0])
    if not len(left) or len(left) < 0.8 * min(len(first), len(second)):
        return None
    match = Match(first, second, [Stretch(Line(float(first[0]), 0.0, 0.0, 0.0), left, right)])
    return _completed(match, TOLERANCES[0]) if min(len(first), len(second)) > 1 else match


def match_clocks(first: Array, second: Array, offset: float | None = None) -> Match:
    """Match two lists of sorted, distinct times in seconds.

    `offset` is roughly second - first at the first events, for where the pattern cannot tell.
    Raises `UnrelatedError` or `UndecidedError`.
    """
    fewer = min(len(first), len(second))
    if fewer < 3:
        if offset is None or not fewer:
            raise UndecidedError([float(second[0] - first[0])] if fewer else [])
        left, right = pairs(first + offset, second, 0.5)
        if not len(left):
            raise UnrelatedError
        line = Line(float(first[0]), float(np.mean(second[right] - first[left])), 0.0, 0.0)
        return Match(first, second, [Stretch(line, left, right)])
    loose: Match | None = None
    for tolerance in TOLERANCES:
        if offset is not None:
            main = _from_offset(first, second, offset, tolerance)
        else:
            main = _best_stretch(first, second, tolerance)
            agree = len(main.left) > 3 * _skipped(main.left, main.right).sum()
            if not agree and not _beats_chance(main, first, second, tolerance):
                continue
            shifts = _rivals(main, first, second, tolerance)
            if shifts or not _beats_chance(main, first, second, tolerance):
                if (
                    len(main.left) >= max(3, 0.75 * fewer)
                    or _chance(first, second, tolerance) > 0.7
                ):
                    lag = float(main.line.at(first[0]) - first[0])
                    raise UndecidedError([lag + shift for shift in [0.0, *shifts[:2]]])
                continue
        match = _completed(Match(first, second, _rest(first, second, main, tolerance)), tolerance)
        if len(match.left) < _LEAST_SHARE * fewer:
            continue
        if match.jitter < tolerance / 3:
            return match
        loose = match
    if loose is None:
        raise UnrelatedError
    return loose

"""A stimulus that goes round a circle, such as a direction or an orientation."""

import re

import numpy as np

from nwbfi.core.columns import Array, Levels, without_rounding_error
from nwbfi.core.errors import InputError

_PERIODS = (180.0, 360.0, np.pi, 2 * np.pi)
_ORIENTATION = re.compile(r"(^|[^a-z])ori", re.IGNORECASE)
_ANGLE = re.compile(r"(^|[^a-z])(ori|dir(ection)?([^a-z]|$)|angle|theta|phase)", re.IGNORECASE)


def distance(a: float, b: float, period: float | None) -> float:
    """Return |b - a|, the shorter way round if there is a period."""
    apart = float(abs(b - a))
    return apart if period is None else min(apart % period, -apart % period)


def wrapped(found: Levels, period: float) -> Levels:
    """Make one level of values that are a whole period apart. It takes the lowest of them."""
    if not found.numeric:
        raise InputError(f"--period is for numbers, but {found.name!r} holds labels. Leave it out.")
    if not 0 < period < np.inf:
        raise InputError(f"period must be a positive number, such as 180 or 360; got {period}.")
    turns = np.round((found.values - found.values[0]) / period, 5) % 1
    _, first, same = np.unique(np.round(turns, 5), return_index=True, return_inverse=True)
    order = np.argsort(first)
    codes = np.where(found.codes >= 0, np.argsort(order)[same][found.codes], -1)
    return Levels(found.name, found.values[first[order]], codes)


def neighbours(values: Array, period: float) -> tuple[list[tuple[int, int]], bool]:
    """Pair each value with the next round the circle, and say whether they go all the way round.

    Values that cover only an arc have one gap far wider than the rest, and no pair spans it.
    """
    order = np.argsort((values - values[0]) % period)
    pairs = list(zip(order.tolist(), np.roll(order, -1).tolist(), strict=True))
    gaps = np.array([(values[b] - values[a]) % period for a, b in pairs])
    widest = int(gaps.argmax())
    if gaps[widest] <= 1.5 * np.delete(gaps, widest).max():
        return pairs, True
    return pairs[widest + 1 :] + pairs[:widest], False


def likely_period(found: Levels) -> float | None:
    """Return the period of values that look like angles: evenly round a circle, or so named."""
    if not found.numeric or len(found.values) < 2:
        return None
    values, named = found.values.astype(float), bool(_ANGLE.search(found.name))
    gaps, span = np.diff(without_rounding_error(values)), np.ptp(values)
    if len(gaps) >= (2 if named else 3) and np.ptp(gaps) < 0.02 * gaps.mean():
        # The last value is one step short of the first, or is the first again.
        for period in _PERIODS:
            if np.isclose(span + gaps.mean(), period, rtol=0.005):
                return period
        if np.isclose(span, 360) or (np.isclose(span, 180) and _ORIENTATION.search(found.name)):
            return float(np.rint(span))
    if named and 90 < span <= 360:
        return 180.0 if span <= 180 and _ORIENTATION.search(found.name) else 360.0
    return None

"""Checks of a stimulus column: codes for blanks, near-equal values, angles and logarithms."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from nwbfi.core.checks.registry import is_on, report, tagged
from nwbfi.core.checks.trials import SENTINELS
from nwbfi.core.checks.wording import named, term, undo
from nwbfi.core.columns import Array, Levels, levels, without_rounding_error
from nwbfi.core.errors import InputError, listing, show
from nwbfi.core.responses import Responses

_ANGLE = re.compile(r"(?i)(?<![a-z])(ori(ent[a-z]*)?|dir(ection)?|angle|theta|azimuth)(?![a-z])")
_NEAR = 0.02  # of the least step between levels, within which two values are one level
_MOST_LEVELS = 200


def _evenly_spaced(values: Array) -> bool:
    steps = np.diff(values)
    return len(steps) >= 2 and bool(np.ptp(steps) < 0.05 * steps.min())


def _is_blank(code: float, rest: Array) -> bool:
    """Return whether the lowest or the highest level is a code, and no step of the others."""
    reach, distance = abs(rest).max(), abs(rest - code).min()
    if code not in SENTINELS or code in (0, -9):
        far = abs(code) > 100 and distance > 1.5 * np.ptp(rest) and code == round(code)
        return bool(far and len(rest) >= 4 and _evenly_spaced(rest))
    if code == -1:
        continues = np.isclose(distance, np.diff(rest)[:1]).any() or np.array_equal(rest, [1])
        return bool(len(rest) >= 3 and rest.min() >= 0 and not continues)
    if code < 0 and rest.min() >= 0:
        return True
    return bool(abs(code) > (10 if abs(code) < 100 else 2.5) * reach)


def blank_codes(values: Array) -> list[float]:
    """Return those of a stimulus's sorted levels that stand for a blank trial."""
    rest, codes = values.astype(float), []
    while len(rest) > 2:
        # Far codes at one end must not hide a code at the other.
        ends = [(rest[-1], rest[:-1]), (rest[0], rest[1:])]
        ends += [
            (code, others[~np.isin(abs(others), SENTINELS[SENTINELS > 9])]) for code, others in ends
        ]
        code = next(
            (code for code, others in ends if len(others) > 1 and _is_blank(code, others)), None
        )
        if code is None:
            break
        codes.append(float(code))
        rest = rest[rest != code]
    return sorted(codes)


def _without_blanks(responses: Responses, found: Levels, asked: Sequence[object]) -> Responses:
    codes = [code for code in blank_codes(found.values) if show(code) not in map(_plain, asked)]
    if not codes:
        return responses
    blank = np.isin(found.codes, np.flatnonzero(np.isin(found.values, codes)))
    rest = found.values[~np.isin(found.values, codes)]
    query = " and ".join(f"{term(found.name)} != {show(code)}" for code in codes)
    report(
        "blank_code",
        f"{found.name!r} is {listing(codes)} on {named('trial', responses.trials.index[blank])}, "
        f"and otherwise {rest.min():g} to {rest.max():g}, so that seems to be a code for a blank. "
        f'They were left out, as by --where "{query}"; {undo("blank_code")} keeps them.',
    )
    return responses.drop_trials(blank, f"{found.name} is a code for a blank")


def _plain(value: object) -> str:
    return str(value).removesuffix(".0")


def merged_levels(values: Array, counts: Array) -> Array:
    """Return each sorted level's value once those that differ only by rounding are one."""
    steps = np.diff(values)
    ranked = np.sort(steps)
    jumps = np.flatnonzero(ranked[:-1] < _NEAR * ranked[1:])
    if values.dtype.kind != "f" or not len(jumps):
        return values
    group = np.r_[0, np.cumsum(steps > ranked[jumps[-1]])]
    merged = values.copy()
    for members in (np.flatnonzero(group == one) for one in np.flatnonzero(np.bincount(group) > 1)):
        own, step = values[members], ranked[jumps[-1] + 1]
        # Small values can differ by little and yet by much, as contrasts of 0.001 and 0.002 do.
        tiny = max(5e-3 * abs(own).max(), 1e-4 * step)
        if np.ptp(own) > min(tiny, 2.5 * _NEAR * step):
            return values
        roundest = min(own.tolist(), key=lambda value: len(f"{value:.12g}"))
        merged[members] = (
            roundest
            if counts[members].max() < 2 * counts[members].min()
            else own[counts[members].argmax()]
        )
    return merged


def mirrored(values: Array) -> Array:
    """Return sorted levels made symmetric about zero, if they miss that only by rounding."""
    if values.dtype.kind != "f" or not values[0] < 0 < values[-1]:
        return values
    partner = abs(values[:, None] + values).argmin(axis=1)
    miss = abs(values + values[partner])
    near = (miss < 2.5 * _NEAR * np.diff(values).min()) & (
        partner[partner] == np.arange(len(values))
    )
    if near.mean() < 0.75 or not miss[near].any():
        return values
    return np.where(near, without_rounding_error((values - values[partner]) / 2), values)


def with_trial_column(responses: Responses, name: str, values: Array) -> Responses:
    """Return the responses with other values in a trial column."""
    return responses._replace(trials=responses.trials.assign(**{name: values}))


def with_levels(responses: Responses, found: Levels, values: Array) -> Responses:
    """Give each level of a trial column another value."""
    column = np.r_[values, np.nan][found.codes] if (found.codes < 0).any() else values[found.codes]
    return with_trial_column(responses, found.name, column)


def _with_near_equal_merged(responses: Responses, found: Levels, pairs: bool) -> Responses:
    counts = np.bincount(found.codes[found.codes >= 0], minlength=len(found.values))
    values = merged_levels(found.values, counts)
    if pairs:
        distinct, place = np.unique(values, return_inverse=True)
        values = mirrored(distinct)[place]
    if not (moved := values != found.values).any():
        return responses
    examples = [
        f"{show(a)} as {show(b)}" for a, b in zip(found.values[moved], values[moved], strict=True)
    ]
    more = f" and {len(examples) - 3} more" if len(examples) > 3 else ""
    report(
        "near_equal_levels",
        f"Values of {found.name!r} that differ only by rounding, or by that and their sign, were "
        "taken as equal: "
        f"{', '.join(examples[:3])}{more}; {undo('near_equal_levels')} keeps them.",
    )
    return with_levels(responses, found, values)


def _wrapped(responses: Responses, found: Levels, period: float | None) -> Responses:
    """Join the levels that are one angle, or report that they seem to be."""
    values, name = found.values, found.name
    is_angle = bool(_ANGLE.search(name)) and len(values) >= 4
    span = float(np.ptp(values))
    if period is not None and period >= 90 and span <= 2 * np.pi + 0.01 and len(values) >= 3:
        if not np.array_equal(values, np.rint(values)):
            report(
                "angle_range",
                f"{name!r} spans only {span:.3g} of the period {period:g}, as radians would. "
                f'Convert them with --stimulus "{term(name)}*57.29578".',
            )
        return responses
    if period is not None and period < 6.3 and span > 45:
        report(
            "angle_range",
            f"{name!r} spans {span:g}, many times the period {period:.4g}, as degrees would. "
            f"Give --period {np.degrees(period):.0f}.",
        )
    turn = 360.0 if period is None or period == 180 else period
    if (period is None and not is_angle) or (turn < 6.3 and span > 45):
        return responses
    angle = np.round(values % turn / turn, 6) % 1
    first = pd.Series(values).groupby(angle).transform(lambda same: same.iloc[abs(same).argmin()])
    if (moved := first.to_numpy() != values).any():
        report(
            "angle_range",
            f"{name!r} has angles outside one period of {turn:g}: "
            f"{listing(values[moved].tolist(), 6)} were taken as "
            f"{listing(first[moved].tolist(), 6)}; {undo('angle_range')} keeps them apart.",
        )
        return with_levels(responses, found, first.to_numpy())
    if period is None and span == 180 and _evenly_spaced(values) and "ori" in name.lower():
        report(
            "angle_range",
            f"{name!r} has both {show(values[0])} and {show(values[-1])}, which are one "
            f'orientation. Join them with --stimulus "{term(name)} % 180".',
        )
    return responses


def checked_stimulus(
    responses: Responses,
    name: str,
    *,
    as_scale: bool = True,
    pairs: bool = False,
    period: float | None = None,
    asked: Sequence[object] = (),
) -> Responses:
    """Run the checks of a stimulus column, and return the responses with their corrections.

    Without `as_scale` the levels are only labels, among which a blank does no harm. With `pairs`,
    each -c is to match its +c. `asked` are values that the user named, and so means.
    """
    found = levels(responses.trials, name)
    if not found.numeric or len(found.values) < 2:
        return responses
    if as_scale and is_on("blank_code"):
        responses = _without_blanks(responses, found, asked)
        found = levels(responses.trials, name)
    if is_on("near_equal_levels") and 2 < len(found.values) <= 10 * _MOST_LEVELS:
        responses = _with_near_equal_merged(responses, found, pairs and not len(asked))
        found = levels(responses.trials, name)
    if is_on("angle_range") and len(found.values) <= _MOST_LEVELS and not len(asked):
        responses = _wrapped(responses, found, period)
    return responses


def _z(x: Array, y: Array) -> float:
    if len(x) < 3 or not np.ptp(x) or not np.ptp(y):
        return 0.0
    return float(np.corrcoef(x, y)[0, 1] * np.sqrt(len(x)))


def check_not_logarithms(name: str, x: Array, correct: Array) -> None:
    """Refuse negative strengths at which accuracy rises toward zero, as no signed ones do."""
    negative, hit = x < 0, correct.astype(float)
    if not is_on("log_levels") or not negative.any():
        return
    below, overall = _z(x[negative], hit[negative]), _z(x, hit)
    weakest = hit[x <= np.quantile(x, 0.1)].mean()
    rising = overall > max(3, _z(abs(x), hit)) and below > -1 and weakest < 0.8
    if rising or (below > 2 and x.max() <= 0):
        shown = np.unique(x[negative]).round(3).tolist()
        raise InputError(
            tagged(
                "log_levels",
                f"{name!r} has the negative levels {listing(shown, 6)}, and accuracy is lowest at "
                "the most negative, so they seem to be in log units and not signed strengths. "
                f'Undo the logarithm, as with --stimulus "10**{term(name)}".',
            )
        )

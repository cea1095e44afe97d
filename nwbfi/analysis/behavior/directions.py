"""An unsigned strength, whose side or direction is in another column."""

import re

import numpy as np
import pandas as pd

from nwbfi.core.checks.registry import is_on, report
from nwbfi.core.checks.stimuli import with_trial_column
from nwbfi.core.checks.wording import undo
from nwbfi.core.columns import Array, levels, numeric_column
from nwbfi.core.errors import InputError, listing
from nwbfi.core.responses import Responses
from nwbfi.numerics.moments import group_moments, ratio

_DIRECTION = re.compile(r"(?i)dir|side|sign|locat|hemi|in_?rf|inside|pref|target")
_BEHAVIOUR = re.compile(r"(?i)cho[io]?[cs]e|correct|respon|report|reward|outcome|hit|error|sacc")
_SURE = 6.0  # standard errors between the responses to two directions


def signed_by(responses: Responses, stimulus: str, direction: str) -> Responses:
    """Make a strength negative on the trials with the first of a column's two values."""
    strength, found = (
        numeric_column(responses.trials, stimulus),
        levels(responses.trials, direction),
    )
    shown = np.unique(found.codes[(strength > 0) & (found.codes >= 0)])
    if (strength < 0).any():
        raise InputError(f"{stimulus!r} is signed already. Leave out --direction.")
    if len(shown) != 2:
        raise InputError(
            f"direction needs a column with two values, and {direction!r} has "
            f"{listing(found.values[shown])} where {stimulus} is above zero. Keep two with --where."
        )
    signed = np.where(found.codes == shown[0], -strength, strength) + 0.0
    unknown = (strength > 0) & (found.codes < 0)
    responses = with_trial_column(responses, stimulus, signed)
    return responses.drop_trials(unknown, f"no value in {direction!r}")


def _tells_apart(responses: Responses, rows: Array, codes: Array) -> bool:
    if not responses.values.shape[1]:
        return False
    n, mean, variance = group_moments(responses.whole_window().rates[rows, :, 0], codes, 2)
    t = ratio(np.diff(mean, axis=0)[0], np.sqrt(ratio(variance, n).sum(axis=0)))
    return bool((abs(t) > _SURE).any())


def _likely_direction(responses: Responses, strength: Array, given: set[object]) -> str | None:
    """Find a column with two values at the highest strengths, named for a side or acting as one."""
    rows = np.flatnonzero(strength >= np.nanquantile(strength, 0.8))
    by_data = None
    for name, values in responses.trials.items():
        if name in given or _BEHAVIOUR.search(str(name)):
            continue
        codes, kinds = pd.factorize(values.iloc[rows].astype(str))
        if len(kinds) != 2 or not 0.2 < codes.mean() < 0.8 or np.count_nonzero(np.diff(codes)) < 4:
            continue
        if values[strength > 0].nunique() != 2:
            continue
        if _DIRECTION.search(str(name)):
            return str(name)
        by_data = by_data or (str(name) if _tells_apart(responses, rows, codes) else None)
    return by_data


def with_direction(
    responses: Responses, stimulus: str, direction: str | None, *others: str | None
) -> Responses:
    """Sign the stimulus by `direction`, or report a column that seems to be one.

    `others` are the columns that the user gave other jobs.
    """
    if direction is not None:
        return signed_by(responses, stimulus, direction)
    strength = numeric_column(responses.trials, stimulus)
    if not is_on("unsigned_stimulus") or (strength < 0).any() or not (strength > 0).any():
        return responses
    if name := _likely_direction(responses, strength, {stimulus, *others}):
        report(
            "unsigned_stimulus",
            f"{stimulus!r} has no sign, so both values of {name!r} are pooled, and 0 is taken for "
            f'a blank. If that column is the side or direction, give --direction "{name}"; if not, '
            f"{undo('unsigned_stimulus')}.",
        )
    return responses

"""The trials of a behavioural analysis, held as Responses with no units."""

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from nwbfi.analysis.choice.strata import two_choices
from nwbfi.core import counting
from nwbfi.core.columns import Array, levels, numeric_column
from nwbfi.core.errors import InputError, listing
from nwbfi.core.expressions import matching, unmet
from nwbfi.core.responses import Responses, indexed, labelled, without_units
from nwbfi.core.session import Session, session_trials

Trials: TypeAlias = Responses | Session | pd.DataFrame


def trials_of(data: Trials, where: str | None, *needed: str) -> Responses:
    """Keep the trials that match `where` and have a value in each needed column."""
    if len(set(needed)) < len(needed):
        raise InputError(f"Each option needs a column of its own; got {listing(needed)}.")
    if isinstance(data, Session):
        trials = session_trials(data, None, None)
    elif isinstance(data, Responses):
        trials = without_units(data)
    elif data.empty:
        raise InputError("The table of trials is empty.")
    else:
        trials = counting.trials_alone(counting.Rows(indexed(data, "trial", len(data)), "trial"))
    if where is not None:
        trials = trials.drop_trials(~matching(trials.trials, where, "trial"), unmet(where))
    return labelled(trials, *needed)


def with_two_choices(
    trials: Responses, choice: str, between: Sequence[object] | None
) -> tuple[Responses, Array, list[Any]]:
    """Keep the trials with choice A or B; also return which have B, and the two choices."""
    found, a, b = two_choices(trials.trials, choice, between)
    chosen = np.isin(found.codes, [a, b])
    kept = trials.drop_trials(~chosen, f"{choice} is neither choice")
    return kept, found.codes[chosen] == b, found.values[[a, b]].tolist()


def stimulus_values(trials: Responses, stimulus: str) -> Array:
    """Return each trial's stimulus as a number, free of rounding error."""
    numeric_column(trials.trials, stimulus)
    found = levels(trials.trials, stimulus)
    return found.values[found.codes].astype(float)


def rising_choices(
    trials: Responses,
    stimulus: str,
    choice: str,
    between: Sequence[object] | None,
    trusted: bool = False,
) -> tuple[Responses, Array, list[Any]]:
    """As `with_two_choices`, but unless they are given, B is the choice for higher stimuli.

    Choices that are given in the other order are refused, unless they are `trusted`.
    """
    trials, is_b, choices = with_two_choices(trials, choice, between)
    x = stimulus_values(trials, stimulus)
    r = np.corrcoef(x, is_b)[0, 1] if np.ptp(x) else 0.0
    if between is None and r < 0:
        return trials, ~is_b, choices[::-1]
    if r * np.sqrt(len(x)) < -3 and not trusted:
        raise InputError(
            f"Higher {stimulus} leads to {choice} = {listing(choices[:1])}, which must be named "
            "second. Swap the two values of --between."
        )
    return trials, is_b, choices


def outcomes(trials: Responses, correct: str) -> Array:
    """Return which trials were correct, from a column of 0 and 1 or of true and false."""
    found = levels(trials.trials, correct)
    words = np.array([str(value).lower() for value in found.values.tolist()])
    if not np.isin(words, ["0", "1", "false", "true"]).all():
        raise InputError(
            f"{correct!r} must hold 1 or true for a correct trial and 0 or false for an error, but "
            f"holds {listing(found.values)}. Leave the others out with --where, or use --choice."
        )
    return np.isin(words, ["1", "true"])[found.codes]

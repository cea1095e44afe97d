"""What the pooling model takes from recordings: responses, and the behaviour to account for."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from nwbfi.analysis.behavior import strengths
from nwbfi.analysis.behavior.strengths import Strengths
from nwbfi.analysis.behavior.trials import (
    outcomes,
    rising_choices,
    stimulus_values,
    with_two_choices,
)
from nwbfi.analysis.choice.strata import Strata, preference
from nwbfi.core.checks.registry import is_on, report
from nwbfi.core.columns import Array, levels
from nwbfi.core.errors import InputError, listing, plural, show
from nwbfi.core.responses import Responses, labelled
from nwbfi.numerics.moments import d_prime, group_moments, ratio
from nwbfi.numerics.roc import roc_area

ONE_CLASS = "all"
_MIN_TRIALS = 3  # at a stimulus level, for its mean and variance to count
_CP_INCLUSION = (10, 4.0)  # fewest trials of each choice, and their largest ratio


@dataclass(frozen=True)
class Neurons:
    """Measured spike counts, as arrays of shape (1 + strengths, 2, windows, neurons).

    The first strength is zero. The second axis is the reference stimulus, then the test.
    """

    mean: Array
    variance: Array
    strengths: Strengths
    windows: pd.DataFrame
    classes: list[str]
    table: pd.DataFrame  # a row per neuron: recording, unit, cell_class, preferred

    def members(self) -> list[Array]:
        """Return the neurons of each class."""
        return [np.flatnonzero(self.table["cell_class"] == name) for name in self.classes]

    def amplitude(self) -> Array:
        """Return the mean count at the strongest stimulus, shape (windows, neurons)."""
        return self.mean[-1, 1]

    def d_prime(self) -> Array:
        """Return d' of the strongest stimulus over its reference; zero where nothing varies."""
        mean, variance = self.mean[-1], self.variance[-1]
        return np.nan_to_num(d_prime(mean[0], variance[0], mean[1], variance[1]))


def usable(responses: Responses, stimulus: str, cell_class: str | None) -> Responses:
    """Keep the trials with a stimulus, and the units with a class and a measured response."""
    used = labelled(responses, stimulus)
    if used.value_unit != "spikes":
        raise InputError(
            f"The pooling model needs spike counts, and these responses are in {used.value_unit}. "
            "If they are counts, build them with value_unit='spikes'."
        )
    if cell_class is not None:
        unclassed = levels(used.units, cell_class, "unit").codes < 0
        used = used.drop_units(unclassed, f"no value in {cell_class!r}")
    found = levels(used.trials, stimulus)
    seen = group_moments(used.values.sum(axis=2), found.codes, len(found.values)).n >= _MIN_TRIALS
    measured = np.asarray(seen.any(axis=1))
    used = used.drop_trials(~measured[found.codes], f"fewer than {_MIN_TRIALS} at this {stimulus}")
    short = ~seen[measured][[0, -1]].all(axis=0)
    return used.drop_units(short, f"fewer than {_MIN_TRIALS} trials at an extreme {stimulus}")


def _common_strengths(recordings: Sequence[Responses], stimulus: str) -> Strengths:
    """Return every strength that some recording has, up to the highest that all reach."""
    found = [Strengths.of(one, stimulus) for one in recordings]
    if len({one.signed for one in found}) > 1:
        raise InputError(f"{stimulus!r} is signed in some recordings and not in others.")
    values = np.unique(np.concatenate([one.values for one in found]))
    reach = min(one.values[-1] for one in found)
    return Strengths(stimulus, values[values <= reach], found[0].signed)


def measure(recordings: Sequence[Responses], stimulus: str, cell_class: str | None) -> Neurons:
    """Tabulate every neuron's counts, interpolating linearly to the strengths it was not shown."""
    common = _common_strengths(recordings, stimulus)
    shown = np.outer(np.r_[0, common.values], [-1.0 * common.signed, 1])
    windows = strengths.growing_windows(recordings[0])[0]
    # Trials may differ in length, so rates are turned into counts over the mean length.
    lengths = [
        np.ones((1, one.values.shape[2])) if one.durations is None else one.durations
        for one in recordings
    ]
    moments, rows = [], []
    for index, responses in enumerate(recordings):
        own, rates = strengths.growing_windows(responses)
        timed_alike = (responses.durations is None) == (recordings[0].durations is None)
        if not (own.shape == windows.shape and np.allclose(own, windows) and timed_alike):
            raise InputError(
                f"Recording {index} has other time bins than the first. Count every recording "
                "with the same --window and --bin."
            )
        rates[np.isnan(rates[:, :, -1])] = np.nan
        found = levels(responses.trials, stimulus)
        n, *measured = group_moments(rates, found.codes, len(found.values))
        sign = np.ones(rates.shape[1], int)
        if common.signed:
            sign[preference(rates[:, :, -1], stimulus_values(responses, stimulus)) < 0] = -1
        for unit, side in enumerate(sign):
            known = n[:, unit, -1] >= _MIN_TRIALS
            x = found.values[known]
            moments.append(
                [[np.interp(side * shown, x, y) for y in m[known, unit].T] for m in measured]
            )
        names = [ONE_CLASS] * len(sign)
        if cell_class is not None:
            classes = levels(responses.units, cell_class, "unit")
            names = [str(name) for name in classes.values[classes.codes]]
        unit_table = {"recording": index, "source_unit": responses.units.index}
        rows.append(pd.DataFrame(unit_table | {"cell_class": names, "preferred": sign}))
    mean, variance = np.array(moments).transpose(1, 3, 4, 2, 0)
    seconds = np.concatenate(lengths).mean(axis=0).cumsum()[:, None]
    if mean.min() < 0:
        raise InputError("The pooling model needs spike counts, and some responses are negative.")
    table = pd.concat(rows, ignore_index=True)
    found_classes = sorted(set(table["cell_class"]))
    return Neurons(mean * seconds, variance * seconds**2, common, windows, found_classes, table)


def _toward_the_field(
    responses: Responses, found: Strengths, choice: str, correct: str | None
) -> list[object] | None:
    """For an unsigned target on one of two sides, order the choices by the units' response.

    The strength then says nothing of the choice, but a correct choice tells where the target was.
    """
    if found.signed or correct is None or not is_on("unsigned_stimulus"):
        return None
    used, is_b, choices = with_two_choices(labelled(responses, correct), choice, None)
    strong = outcomes(used, correct) & (stimulus_values(used, found.stimulus) >= found.values[-1])
    if strong.sum() < 10 or not 0.2 < is_b[strong].mean() < 0.8:
        return None
    mean = group_moments(used.whole_window().rates[strong, :, 0], is_b[strong].astype(int), 2).mean
    choices = choices if np.nansum(mean[1] - mean[0]) >= 0 else choices[::-1]
    report(
        "unsigned_stimulus",
        f"At the highest {found.stimulus} both choices are correct, so the target has two sides, "
        f"which are pooled. CP is toward {show(choices[1])}, where the units respond more. Name "
        "the column of the side with --direction, or keep one side with --where.",
    )
    return choices


def measured_cp(
    recordings: Sequence[Responses],
    neurons: Neurons,
    choice: str,
    correct: str | None,
    between: Sequence[object] | None,
) -> tuple[dict[str, float], Array, list[str]]:
    """Return each class's and neuron's CP at zero, toward the preferred choice, and warnings."""
    stimulus, areas = neurons.strengths.stimulus, []
    for responses in recordings:
        used = labelled(responses, choice)
        order = (
            _toward_the_field(used, neurons.strengths, choice, correct)
            if between is None
            else between
        )
        used, is_b, _ = rising_choices(
            used, stimulus, choice, order, trusted=not neurons.strengths.signed
        )
        blank = stimulus_values(used, stimulus) == 0
        rates, is_b = used.whole_window().rates[blank, :, 0], is_b[blank]
        area = np.full(rates.shape[1], np.nan)
        if blank.any():
            included = Strata.of(rates, np.zeros(len(rates), int), 1, is_b).included(*_CP_INCLUSION)
            area = np.where(included[0], roc_area(rates, is_b), np.nan)
        areas.append(area)
    cp = 0.5 + neurons.table["preferred"].to_numpy() * (np.concatenate(areas) - 0.5)
    means = {
        name: float(ratio(np.nansum(cp[members]), np.isfinite(cp[members]).sum()))
        for name, members in zip(neurons.classes, neurons.members(), strict=True)
    }
    missing = [name for name, value in means.items() if np.isnan(value)]
    note = (
        f"No unit of the class {listing(missing)} has {plural(_CP_INCLUSION[0], 'trial')} of each"
        f" choice at {stimulus} = 0, so its CP is left out of the goodness of fit. Give it with"
        " --cp."
    )
    return {name: means[name] for name in means if name not in missing}, cp, [note] * bool(missing)

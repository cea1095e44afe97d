"""Which pairs of stimuli to compare, and which trials and units each comparison can use."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from nwbfi.analysis.information import angles
from nwbfi.core.blocks import rates_by_unit
from nwbfi.core.columns import Array, Levels, conditions, levels
from nwbfi.core.common_set import common_set
from nwbfi.core.errors import InputError, check_choice, listing, plural, show
from nwbfi.core.responses import Responses, labelled, noted


@dataclass(frozen=True)
class Plan:
    """The stimulus pairs, as values of the stimulus column, and whether they are combined."""

    stimulus: str
    pairs: list[tuple[Any, Any]]
    pairing: str  # "two", "signed" or "neighbors"
    period: float | None = None
    within: tuple[str, ...] = ()  # columns that are held fixed

    def steps(self) -> list[float]:
        """Return the distance from A to B for numbers, and 1 for labels."""
        return [
            1.0 if isinstance(a, str | bool) else angles.distance(a, b, self.period)
            for a, b in self.pairs
        ]

    def information_unit(self, power: int = 2) -> str:
        """Return the unit of information, or with a `power` of 4 of its variance."""
        return "" if isinstance(self.pairs[0][0], str | bool) else f"1/({self.stimulus})^{power}"

    def levels(self, responses: Responses) -> Levels:
        """Return the stimulus's levels."""
        found = levels(responses.trials, self.stimulus)
        return found if self.period is None else angles.wrapped(found, self.period)

    def strata(self, responses: Responses) -> Array:
        """Return each trial's combination of the columns that are held fixed."""
        return conditions(responses.trials, self.within)[1]

    def trials(self, responses: Responses) -> list[tuple[Array, Array]]:
        """Return a mask of the trials of each stimulus in each pair."""
        found = self.levels(responses)
        code = {value: index for index, value in enumerate(found.values.tolist())}
        if self.period is not None:  # the trials that gave a level its name may have been dropped
            for value in {value for pair in self.pairs for value in pair}:
                apart = [angles.distance(value, other, self.period) for other in found.values]
                if min(apart) < 2e-5 * self.period:
                    code[value] = int(np.argmin(apart))
        return [
            (found.codes == code.get(a, -2), found.codes == code.get(b, -2)) for a, b in self.pairs
        ]

    def keep_compared(self, responses: Responses, reason: str) -> Responses:
        """Drop the trials that are in no pair."""
        compared = np.any([a | b for a, b in self.trials(responses)], axis=0)
        return responses.drop_trials(~compared, reason)

    def describe(self) -> str:
        """Say what is compared."""
        held = f" {', '.join(self.within)} was held fixed." if self.within else ""
        return self._compared() + held

    def _compared(self) -> str:
        if self.pairing == "two":
            (a, b), step = self.pairs[0], self.steps()[0]
            return f"Compared {self.stimulus} = {show(a)} with {show(b)} (step {step:g})."
        if self.pairing == "signed":
            sizes = listing((b for _, b in self.pairs), 30)
            return (
                f"Compared {self.stimulus} = -c with +c for c = {sizes}, and combined the levels."
            )
        circle = "" if self.period is None else f", on a circle of {self.period:g}"
        count = plural(len(self.pairs), "pair")
        return f"Compared neighbouring values of {self.stimulus}{circle}: {count}."


def _pairs(
    found: Levels, between: Sequence[object] | None, pairing: str, period: float | None = None
) -> tuple[list[Any], str]:
    name, n_levels = found.name, len(found.values)
    if between is not None:
        if pairing != "auto":
            raise InputError("Give either between or pairing, not both.")
        return [found.find_pair(between)], "two"
    if n_levels < 2:
        raise InputError(
            f"{name!r} has one value on the selected trials ({listing(found.values)}), and "
            "information needs two. Widen --where, or choose another --stimulus."
        )
    signed = found.signed_pairs()
    if pairing == "signed" and not signed:
        raise InputError(f"{name!r} has no pair of values -c and +c: {listing(found.values)}.")
    if n_levels == 2:
        return [(0, 1)], "two"
    if not found.numeric:
        raise InputError(
            f"{name!r} has {n_levels} labels ({listing(found.values)}). Choose two with "
            f"--between {show(found.values[0])} {show(found.values[1])}."
        )
    neighbours, closed = [(index, index + 1) for index in range(n_levels - 1)], False
    if period is not None:
        neighbours, closed = angles.neighbours(found.values, period)
    mostly_paired = 4 * len(signed) > np.count_nonzero(found.values)
    if pairing == "signed" or (pairing == "auto" and mostly_paired and not closed):
        return signed, "signed"
    return neighbours, "neighbors"


def _planned(
    responses: Responses, blank: Plan, between: Sequence[object] | None, pairing: str
) -> Plan:
    """Fill in a plan's pairs."""
    found = blank.levels(responses)
    if between is not None and blank.period is not None:
        stored = levels(responses.trials, blank.stimulus)
        rows = [int(np.argmax(stored.codes == code)) for code in stored.find_pair(between)]
        between = found.values[found.codes[rows]].tolist()
    pairs, pairing = _pairs(found, between, pairing, blank.period)
    values = found.values.tolist()
    return replace(blank, pairs=[(values[a], values[b]) for a, b in pairs], pairing=pairing)


def angle_warnings(
    responses: Responses, chosen: Plan, between: Sequence[object] | None, pairing: str
) -> list[str]:
    """Warn if the values look like angles, and a period would change what is compared."""
    responses = labelled(responses, chosen.stimulus)
    period = None if chosen.period else angles.likely_period(chosen.levels(responses))
    if period is None:
        return []
    linear = _planned(responses, chosen, between, pairing)
    try:
        circular = _planned(responses, replace(chosen, period=period), between, pairing)
        if circular.pairs == linear.pairs and np.allclose(circular.steps(), linear.steps()):
            return []
    except InputError:  # the two values are one angle
        pass
    return [
        f"The values of {chosen.stimulus!r} look like angles, but were put on a line, so steps or "
        f"neighbours may be wrong. If they are angles, give --period {period:.10g} (period=)."
    ]


def _up_to(chosen: Plan, max_level: float) -> Plan:
    """Keep the pairs whose values are both within a limit of zero."""
    if isinstance(chosen.pairs[0][0], str | bool):
        raise InputError(f"--max-level is for numbers, but {chosen.stimulus!r} holds labels.")
    sizes = [max(abs(a), abs(b)) for a, b in chosen.pairs]
    kept = [pair for pair, size in zip(chosen.pairs, sizes, strict=True) if size <= max_level]
    if not kept:
        raise InputError(
            f"No pair of {chosen.stimulus!r} is within --max-level {max_level:g}; the lowest "
            f"reaches {min(sizes):g}. The limit is in the unit of that column."
        )
    return replace(chosen, pairs=kept)


def plan(
    responses: Responses,
    stimulus: str,
    between: Sequence[object] | None,
    pairing: str,
    *,
    period: float | None = None,
    within: Sequence[str] = (),
    max_level: float | None = None,
) -> tuple[Plan, Responses]:
    """Choose the pairs, and keep a set of their trials and units that has no gaps."""
    check_choice("pairing", pairing, ["auto", "signed", "neighbors"])
    responses = labelled(responses, stimulus, *within)
    chosen = _planned(responses, Plan(stimulus, [], "", period, tuple(within)), between, pairing)
    responses = chosen.keep_compared(responses, f"{stimulus} is in no compared pair")
    if max_level is not None:
        chosen = _up_to(chosen, max_level)
        responses = chosen.keep_compared(responses, f"{stimulus} is beyond {max_level:g}")
    return chosen, common_set(responses)


def constant_units(responses: Responses, chosen: Plan) -> Array:
    """Return which units do not vary from trial to trial in some pair, as units x bins."""
    strata = chosen.strata(responses)
    pairs = [
        [side & (strata == one) for side in (a, b) for one in np.unique(strata[side])]
        for a, b in chosen.trials(responses)
    ]
    found = []
    for rates in rates_by_unit(responses):
        found.append(constant := np.zeros(rates.shape[1:], bool))
        for cells in filter(None, pairs):
            spread = np.max([np.ptp(rates[cell], axis=0) for cell in cells], axis=0)
            constant |= spread <= 1e-12 * np.abs(rates[cells[0].argmax()])
    return np.concatenate(found)


def leave_out_units(responses: Responses, mask: Array, reason: str) -> Responses:
    """Drop some units, with a warning that names them."""
    if not mask.any():
        return responses
    ids = listing(responses.units.index[mask])
    return noted(
        responses.drop_units(mask, reason),
        f"Left out {plural(mask.sum(), 'unit')} with {reason}: {ids}.",
    )


def without_constant_units(responses: Responses, chosen: Plan, where: str) -> Responses:
    """Drop units that do not vary from trial to trial in some pair and bin."""
    constant = np.any(constant_units(responses, chosen), axis=1)
    return leave_out_units(responses, constant, f"no variance {where}")


def with_enough_trials(
    responses: Responses, chosen: Plan, size: int | None
) -> tuple[Plan, Responses]:
    """Leave out pairs with too few trials for the population, and refuse if none is left."""
    masks = chosen.trials(responses)
    counts = [(int(a.sum()), int(b.sum())) for a, b in masks]
    # Units that are constant throughout will be dropped, and do not count.
    n_units = size or max(1, int(np.count_nonzero(np.ptp(responses.rates[:, :, 0], axis=0))))
    strata = chosen.strata(responses)
    shared = [len(np.intersect1d(strata[a], strata[b])) > 0 for a, b in masks]
    if chosen.within and not any(shared):
        raise InputError(
            f"No value of {', '.join(chosen.within)} has trials of both stimuli, so it cannot be "
            "held fixed. Leave it out of --within, or group its values."
        )
    # Each cell's mean costs a degree of freedom, and the variance needs v > N + 3.
    spent = [len(np.unique(strata[a])) + len(np.unique(strata[b])) + 4 for a, b in masks]
    enough = [
        min(pair) >= 2 and sum(pair) >= n_units + cost and linked
        for pair, cost, linked in zip(counts, spent, shared, strict=True)
    ]
    needed = n_units + max(spent)
    demand = f"{plural(n_units, 'unit')} need at least {needed} trials across both stimuli"
    if not any(enough):
        first, second = max(counts, key=lambda pair: (min(pair) >= 2, sum(pair)))
        most = first + second - max(spent)
        fix = (
            "Keep fewer units with --units, or average over random subsets with "
            f"--subsample {max(1, 3 * most // 4)} (at most {most}). For a lower bound from all the "
            "units, use subspace_information (nwbfi subspace)."
            if most >= 1 and min(first, second) >= 2
            else "Each stimulus needs at least 2. Widen --where, or group the stimulus values."
        )
        has = "has" if len(counts) == 1 else "has at best"
        raise InputError(
            f"{demand}; {chosen.stimulus!r} {has} {first + second} ({first} + {second}). {fix}"
        )
    if all(enough):
        return chosen, responses
    short = [
        f"{show(a)} against {show(b)} ({sum(count)})"
        for (a, b), count, ok in zip(chosen.pairs, counts, enough, strict=True)
        if not ok
    ]
    pairs = [pair for pair, ok in zip(chosen.pairs, enough, strict=True) if ok]
    chosen = replace(chosen, pairs=pairs)
    responses = chosen.keep_compared(responses, f"too few trials at this {chosen.stimulus}")
    note = f"{demand}, so these were left out: {', '.join(short[:12])}. --subsample keeps more."
    return chosen, noted(responses, note)

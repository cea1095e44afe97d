"""Which pairs of stimuli to compare, and which trials and units each comparison can use."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from nwbfi.core.columns import Array, Levels, levels
from nwbfi.core.errors import InputError, check_choice, listing, plural, show
from nwbfi.core.responses import Responses, common_set, labelled, noted


@dataclass(frozen=True)
class Plan:
    """The stimulus pairs, as values of the stimulus column, and whether they are combined."""

    stimulus: str
    pairs: list[tuple[Any, Any]]
    pairing: str  # "two", "signed" or "neighbors"

    def steps(self) -> list[float]:
        """Return |B - A| for numbers and 1 for labels."""
        return [1.0 if isinstance(a, str | bool) else float(abs(b - a)) for a, b in self.pairs]

    def trials(self, responses: Responses) -> list[tuple[Array, Array]]:
        """Return a mask of the trials of each stimulus in each pair."""
        found = levels(responses.trials, self.stimulus)
        code = {value: index for index, value in enumerate(found.values.tolist())}
        return [
            (found.codes == code.get(a, -2), found.codes == code.get(b, -2)) for a, b in self.pairs
        ]

    def keep_compared(self, responses: Responses, reason: str) -> Responses:
        """Drop the trials that are in no pair."""
        compared = np.any([a | b for a, b in self.trials(responses)], axis=0)
        return responses.drop_trials(~compared, reason)

    def describe(self) -> str:
        """Say what is compared."""
        if self.pairing == "two":
            (a, b), step = self.pairs[0], self.steps()[0]
            return f"Compared {self.stimulus} = {show(a)} with {show(b)} (step {step:g})."
        if self.pairing == "signed":
            sizes = listing((b for _, b in self.pairs), 30)
            return (
                f"Compared {self.stimulus} = -c with +c for c = {sizes}, and combined the levels."
            )
        return (
            f"Compared neighbouring values of {self.stimulus}: {plural(len(self.pairs), 'pair')}."
        )


def _pairs(found: Levels, between: Sequence[object] | None, pairing: str) -> tuple[list[Any], str]:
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
    mostly_paired = 4 * len(signed) > np.count_nonzero(found.values)
    if pairing == "signed" or (pairing == "auto" and mostly_paired):
        return signed, "signed"
    return [(index, index + 1) for index in range(n_levels - 1)], "neighbors"


def plan(
    responses: Responses, stimulus: str, between: Sequence[object] | None, pairing: str
) -> tuple[Plan, Responses]:
    """Choose the pairs, and keep a set of their trials and units that has no gaps."""
    check_choice("pairing", pairing, ["auto", "signed", "neighbors"])
    responses = labelled(responses, stimulus)
    found = levels(responses.trials, stimulus)
    pairs, pairing = _pairs(found, between, pairing)
    values = found.values.tolist()
    chosen = Plan(stimulus, [(values[a], values[b]) for a, b in pairs], pairing)
    return chosen, common_set(chosen.keep_compared(responses, f"{stimulus} is in no compared pair"))


def without_constant_units(responses: Responses, chosen: Plan, where: str) -> Responses:
    """Drop units that do not vary from trial to trial in some pair and bin."""
    rates = responses.rates
    constant = np.zeros(rates.shape[1], bool)
    for a, b in chosen.trials(responses):
        spread = np.maximum(np.ptp(rates[a], axis=0), np.ptp(rates[b], axis=0))
        constant |= (spread <= 1e-12 * np.abs(rates[a][0])).any(axis=1)
    if not constant.any():
        return responses
    ids = listing(responses.units.index[constant])
    return noted(
        responses.drop_units(constant, f"no variance {where}"),
        f"Left out {plural(constant.sum(), 'unit')} with no variance {where}: {ids}.",
    )


def with_enough_trials(
    responses: Responses, chosen: Plan, size: int | None
) -> tuple[Plan, Responses]:
    """Leave out pairs with too few trials for the population, and refuse if none is left."""
    masks = chosen.trials(responses)
    counts = [(int(a.sum()), int(b.sum())) for a, b in masks]
    # Units that are constant throughout will be dropped, and do not count.
    n_units = size or max(1, int(np.count_nonzero(np.ptp(responses.rates[:, :, 0], axis=0))))
    needed = n_units + 6  # the variance needs T1 + T2 - 2 > N + 3
    enough = [min(pair) >= 2 and sum(pair) >= needed for pair in counts]
    demand = f"{plural(n_units, 'unit')} need at least {needed} trials across both stimuli"
    if not any(enough):
        first, second = max(counts, key=lambda pair: (min(pair) >= 2, sum(pair)))
        most = first + second - 6
        fix = (
            "Keep fewer units with --units, or average over random subsets with "
            f"--subsample {max(1, 3 * most // 4)} (at most {most})."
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
    chosen = Plan(chosen.stimulus, pairs, chosen.pairing)
    responses = chosen.keep_compared(responses, f"too few trials at this {chosen.stimulus}")
    note = f"{demand}, so these were left out: {', '.join(short[:12])}. --subsample keeps more."
    return chosen, noted(responses, note)

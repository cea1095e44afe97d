"""The population's PSTH by each unit's preferred stimulus and by the choice, with its tests."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from nwbfi.analysis.behavior.trials import with_two_choices
from nwbfi.analysis.choice.strata import stimulus_axis
from nwbfi.analysis.confounds import Order
from nwbfi.analysis.information.comparisons import leave_out_units
from nwbfi.analysis.time_courses import CLUSTER_QUANTITIES, cluster_summary, cluster_table
from nwbfi.core.columns import Array, levels
from nwbfi.core.common_set import common_set
from nwbfi.core.declaration import declare
from nwbfi.core.errors import InputError, listing
from nwbfi.core.limits import check_count, check_size
from nwbfi.core.responses import Responses, bin_columns, labelled, shape_of
from nwbfi.core.result import Quantity, Result, provenance_of
from nwbfi.core.tidy import tidy
from nwbfi.numerics.moments import group_moments, ratio
from nwbfi.numerics.multiple import clusters
from nwbfi.numerics.resampling import batches, generator
from nwbfi.numerics.shuffling import Blocks

_SIDES = ["preferred", "other"]


@declare(command="psth", when="choice", cites=["liu2026"], measures=["response"])
def population_psth(
    responses: Responses,
    stimulus: str,
    choice: str,
    *,
    between: Sequence[object] | None = None,
    z_score: bool = True,
    n_permutations: int = 1000,
    seed: int = 0,
) -> Result:
    """Average the PSTH over units, by whether the stimulus and the choice are the preferred ones.

    Each unit is z-scored by its bins before time zero. Its preference is taken from the odd trials
    for the even ones, and the reverse, so that untuned units show no difference.

    The stimulus's effect is tested with the choice held fixed, and the choice's with the stimulus
    held fixed, by the mass of clusters of bins. The null shuffles trials among their neighbours in
    time, alike for all units, so it allows for shared noise and for drift.

    Parameters
    ----------
    responses : Responses
        With time bins, some of them before time zero unless `z_score` is false.
    stimulus : str
        Trial column with two values, or signed about zero. Zero counts only in the choice's test.
    choice : str
        Trial column. It gives the population's PSTH, by preferred stimulus and choice.
    between : (A, B), optional
        The two choices, where the column has more values.
    z_score : bool
        False averages the rates as they are.
    n_permutations : int
    seed : int

    Returns
    -------
    Result
        ``table`` has a row per ``stimulus``, ``choice`` (each "preferred" or "other") and bin:
        ``response``, the mean over units, and its ``response_se`` over units.
        ``tables["clusters"]`` has the runs of bins with an ``effect`` of each, and ``cluster_p``.

    Examples
    --------
    >>> import nwbfi
    >>> session = nwbfi.simulate_recording(24, 400).session
    >>> responses = session.responses(align="stim_on", window=(-0.2, 0.6), bin_size=0.2)
    >>> result = nwbfi.population_psth(responses, "signal", "choice", n_permutations=99)
    >>> result.tables["clusters"].query("effect == 'choice'").cluster_start.tolist()
    [0.0]
    """
    check_count("n_permutations", n_permutations, least=19)
    if stimulus == choice:
        raise InputError(f"{choice!r} cannot be both the choice and the stimulus.")
    if shape_of(responses)[2] < 2:
        raise InputError(
            "A PSTH needs time bins. Give a window and a bin size, such as --bin 0.05."
        )
    used = common_set(with_two_choices(labelled(responses, stimulus, choice), choice, between)[0])
    used, is_b, _ = with_two_choices(used, choice, between)
    found = levels(used.trials, stimulus)
    if (axis := stimulus_axis(found)) is None:
        raise InputError(
            f"{stimulus!r} must have two values, or be signed about zero; it has "
            f"{listing(found.values)}. Choose the trials with --where."
        )
    used, values = _scaled(used, z_score)
    check_size("Ask for fewer.", draws=n_permutations, trials=len(values))
    side = np.sign(axis - (0.5 if len(found.values) == 2 else 0))
    rows = Order.of(used.trials, found.codes).rows
    values, side, level = values[rows], side[rows], found.codes[rows]
    chosen = np.where(is_b[rows], 1.0, -1.0)
    chosen *= np.sign((side - side.mean()) @ chosen) or 1  # +1 goes with the higher stimulus

    rng, odd = generator(seed), np.arange(len(side)) % 2 == 1
    by_stimulus = _contrasts(side, np.where(side == 0, -1, chosen > 0), n_permutations, rng)
    by_choice = _contrasts(chosen, level, n_permutations, rng)
    overall, halves = values.mean(axis=2), (~odd, odd)
    signs = [np.sign((side[half] - side[half].mean()) @ overall[half]) for half in halves]
    own = np.where(odd[:, None], *signs)  # trials x units
    # The stimulus's test finds the preferences anew in each shuffle, with the choice held fixed.
    prefers = [np.sign(by_stimulus[:, half] @ overall[half]) for half in halves]
    effects = {
        "stimulus": _effect(by_stimulus[:, odd], values[odd], prefers[0])
        + _effect(by_stimulus[:, ~odd], values[~odd], prefers[1]),
        "choice": by_choice @ np.einsum("tu,tub->tb", own, values),
    }
    tested = cluster_table(
        used,
        [({"effect": name}, clusters(e[0], e[1:], two_sided=True)) for name, e in effects.items()],
    )
    return Result(
        "population_psth",
        _means(used, values, own * side[:, None], own * chosen[:, None]),
        _quantities("baseline SD" if z_score else used.rate_unit),
        tables={"clusters": tested},
        summary="\n".join(
            cluster_summary(tested[tested["effect"] == e], f"the {e}") for e in effects
        ),
        method=(
            f"Responses{', z-scored by the bins before time zero,' * z_score} were averaged by "
            "whether the stimulus and the choice were each unit's preferred ones, as found on "
            "other trials (after Liu et al. 2026). Each effect was tested with the other held "
            f"fixed, by cluster mass against {n_permutations} shuffles among nearby trials."
        ),
        provenance=provenance_of(used),
    )


def _scaled(used: Responses, z_score: bool) -> tuple[Responses, Array]:
    if not z_score:
        return used, used.rates
    if used.bin_edges is None or not (before := used.bin_edges[1:] <= 1e-9).any():
        raise InputError(
            "No time bin ends by time zero, so there is no baseline to z-score by. Start --window "
            "earlier, or give --no-z-score."
        )
    flat = np.ptp(used.rates[:, :, before], axis=(0, 2)) == 0
    used = leave_out_units(used, flat, "no variance before time zero")
    baseline = used.rates[:, :, before]
    mean, sd = baseline.mean(axis=(0, 2)), baseline.std(axis=(0, 2), ddof=1)
    return used, (used.rates - mean[:, None]) / sd[:, None]


def _contrasts(labels: Array, strata: Array, n_draws: int, rng: np.random.Generator) -> Array:
    """Return labels centred among neighbours of their stratum, then shuffled: draws + 1 x trials.

    Trials with a negative stratum get no weight.
    """
    weights = np.zeros((1 + n_draws, len(labels)))
    for stratum in np.unique(strata[strata >= 0]):
        rows = strata == stratum
        blocks = Blocks.for_label(labels[rows])
        centred = blocks.centred(labels[rows])
        weights[:, rows] = np.vstack([centred, blocks.shuffled(centred, rng, n_draws)])
    if not weights.any():
        raise InputError(
            "The choice follows the stimulus on every trial, so their effects cannot be told "
            "apart. Keep the error trials, or leave out --choice."
        )
    return weights


def _effect(weights: Array, values: Array, prefers: Array) -> Array:
    """Return each draw's contrast summed over units, each toward its preference: draws x bins."""
    flat = values.reshape(len(values), -1)
    parts = [
        np.einsum(
            "du,dub->db", prefers[part], (weights[part] @ flat).reshape(-1, *values.shape[1:])
        )
        for part in batches(len(weights), flat.shape[1])
    ]
    return np.concatenate(parts)


def _means(used: Responses, values: Array, shown: Array, chosen: Array) -> pd.DataFrame:
    """Average within each unit, and then over units. Signs are trials x units, + for preferred."""
    groups = np.where(shown == 0, -1, 2 * (shown < 0) + (chosen < 0))
    each = [
        group_moments(values[:, unit], groups[:, unit], 4).mean for unit in range(shown.shape[1])
    ]
    (n,), (mean,), (variance,) = group_moments(np.array(each), np.zeros(len(each), int), 1)
    names = pd.DataFrame({"stimulus": np.repeat(_SIDES, 2), "choice": _SIDES * 2})
    columns = {"n_units": n, "response": mean, "response_se": np.sqrt(ratio(variance, n))}
    return tidy([names, bin_columns(used)], columns)


def _quantities(unit: str) -> dict[str, Quantity]:
    return CLUSTER_QUANTITIES | {
        "stimulus": Quantity("", "Whether the stimulus was the unit's preferred one"),
        "choice": Quantity("", "Whether the choice was that of its preferred stimulus"),
        "response": Quantity(unit, "Mean over units of their mean responses"),
        "response_se": Quantity(unit, "Standard error of response, over units"),
        "effect": Quantity("", "What is tested: the stimulus or the choice"),
    }

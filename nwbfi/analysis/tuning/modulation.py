"""Which stimuli make the population follow a periodic signal best."""

import numpy as np
import pandas as pd

from nwbfi.core.columns import levels
from nwbfi.core.declaration import declare
from nwbfi.core.errors import InputError, listing
from nwbfi.core.limits import check_count
from nwbfi.core.responses import Responses, labelled
from nwbfi.core.result import Quantity, Result, provenance_of, trial_quantities
from nwbfi.core.tidy import tidy
from nwbfi.numerics.moments import group_moments, ratio


@declare(command="modulation", cites=["liu2026"], measures=["modulation"], random=False)
def periodic_modulation(
    responses: Responses, stimulus: str, frequency: float, *, n_best: int = 16, seed: int = 0
) -> Result:
    """Measure how strongly units follow a periodic signal, and rank the stimuli by it.

    Liu et al. (2026) choose the noise seeds of their images in this way. For a unit's mean response
    r(t) to one stimulus, with its own mean taken out::

        modulation = variance of the best sinusoid at the frequency / variance of r

    It is 1 for a pure sinusoid, and 2 / (bins - 1) for white noise. The set with the highest mean
    over units is that of the best single stimuli, so it needs no search. Their modulation is too
    high, having been chosen: measure it again on other trials.

    Parameters
    ----------
    responses : Responses
        With time bins, at least 2 to a cycle, over at least one cycle.
    stimulus : str
        Trial column, such as the seed of each trial's noise.
    frequency : float
        Of the signal, in Hz.
    n_best : int
        How many stimuli to mark as chosen.
    seed : int
        Recorded only: nothing here is random.

    Returns
    -------
    Result
        ``table`` has a row per stimulus, best first: ``modulation``, the mean over units, its
        ``modulation_se`` and ``chosen``. ``tables["units"]`` has each unit's for each stimulus.

    Examples
    --------
    >>> import nwbfi, numpy as np
    >>> edges = np.linspace(0, 1, 21)
    >>> waves = np.sin(2 * np.pi * np.outer([2, 5], edges[1:]))[:, None]
    >>> responses = nwbfi.Responses(waves, {"image": ["a", "b"]}, bin_edges=edges)
    >>> nwbfi.periodic_modulation(responses, "image", 5).table.modulation.round(2).tolist()
    [1.0, 0.0]
    """
    check_count("n_best", n_best, least=1)
    used = labelled(responses, stimulus)
    edges, found = used.bin_edges, levels(used.trials, stimulus)
    if edges is None or len(edges) < 6:
        raise InputError("Modulation needs at least 5 time bins. Give --window and --bin.")
    lowest, highest = 1 / np.ptp(edges), 0.5 / np.diff(edges).max()
    if not lowest * (1 - 1e-9) <= frequency < highest:
        raise InputError(
            f"These bins resolve frequencies from {lowest:.3g} to below {highest:.3g} Hz; got "
            f"{frequency:g}. Lengthen --window, or shorten --bin."
        )
    means = group_moments(used.rates, found.codes, len(found.values)).mean  # stimuli x units x bins
    means -= means.mean(axis=2, keepdims=True)
    phase = np.pi * frequency * (edges[1:] + edges[:-1])
    waves = np.column_stack([np.cos(phase), np.sin(phase)])
    basis = np.linalg.qr(waves - waves.mean(axis=0))[0]
    total = np.sum(means**2, axis=2)
    each = np.where(total == 0, 0, ratio(np.sum((means @ basis) ** 2, axis=2), total))
    (n,), (mean,), (variance,) = group_moments(each.T, np.zeros(each.shape[1], int), 1)
    shown = pd.Index(found.values, name=stimulus)
    columns = {"modulation": mean, "modulation_se": np.sqrt(ratio(variance, n)), "n_units": n}
    table = tidy([shown], columns).sort_values("modulation", ascending=False, kind="stable")
    table["chosen"] = np.arange(len(table)) < n_best
    best = listing(table[stimulus][:n_best], 16)
    return Result(
        "periodic_modulation",
        table,
        trial_quantities([stimulus]) | _QUANTITIES,
        tables={"units": tidy([used.units.index, shown], {"modulation": each.T})},
        summary=f"Best followed at {frequency:g} Hz: {stimulus} = {best}.",
        method=(
            f"Modulation was the share of the variance of each unit's PSTH at {frequency:g} Hz, "
            f"averaged over units for each value of {stimulus} (after Liu et al. 2026)."
        ),
        provenance=provenance_of(used),
    )


_QUANTITIES = {
    "modulation": Quantity("", "Share of the mean response's variance that is at the frequency"),
    "modulation_se": Quantity("", "Standard error of modulation, over units"),
    "chosen": Quantity("", "Whether the stimulus is among the best n_best"),
}

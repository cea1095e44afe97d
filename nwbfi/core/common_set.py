"""The trials and units that an analysis of the population can use together."""

import numpy as np

from nwbfi.core.errors import InputError, listing, plural
from nwbfi.core.responses import Responses, noted


def common_set(responses: Responses) -> Responses:
    """Keep trials and units with no gaps, as an analysis of the population needs.

    Units are taken in order of coverage, as many as make trials x units largest.
    """
    seen = ~np.isnan(responses.whole_window().values[:, :, 0])
    if seen.all():
        return responses
    order = np.argsort(-seen.sum(axis=0), kind="stable")
    shared = np.logical_and.accumulate(seen[:, order], axis=1)
    sizes = shared.sum(axis=0) * np.arange(1, len(order) + 1)
    if not sizes.any():
        raise InputError("No unit was observed throughout any trial's window. Shorten the window.")
    last = len(order) - 1 - int(sizes[::-1].argmax())
    units_out = np.isin(np.arange(len(order)), order[last + 1 :])
    trials_out = ~shared[:, last]
    kept = responses.drop_units(units_out, "not observed on the population's common trials")
    kept = kept.drop_trials(trials_out, "not every unit was observed")
    ids = f" ({listing(responses.units.index[units_out])})" if units_out.any() else ""
    return noted(
        kept,
        f"Units have gaps in observation. For a common set, {plural(trials_out.sum(), 'trial')} "
        f"and {plural(units_out.sum(), 'unit')}{ids} were left out; choose otherwise with "
        "--where or --units.",
    )

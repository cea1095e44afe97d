"""The ``halves`` step."""

from typing import Annotated

import nwbfi
from nwbfi.batch.options import Between, Help
from nwbfi.batch.request import Request

KIND = "sensitivity_halves"


def step(
    request: Request,
    *,
    stimulus: Annotated[str, Help("Trial column that holds the stimulus.", "COL")],
    between: Between = None,
    choice: Annotated[str | None, Help("Take d' within each value of this column.", "COL")] = None,
    held_out: Annotated[bool, Help("Rank the units and measure them on different trials.")] = True,
    subsample: Annotated[
        int | None, Help("Average over random subsets of N units of each half.", "N")
    ] = None,
    n_subsets: Annotated[int, Help("How many subsets.", "N")] = 1000,
) -> "nwbfi.Result":
    """Information and redundancy in the units with high, and with low, d'."""
    return nwbfi.sensitivity_halves(
        request.responses(),
        stimulus,
        between=between,
        choice=choice,
        held_out=held_out,
        subsample=subsample,
        n_subsets=n_subsets,
        seed=request.seed,
    )

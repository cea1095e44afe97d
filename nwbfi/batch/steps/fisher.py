"""The ``fisher`` step."""

from typing import Annotated, Literal

import nwbfi
from nwbfi.batch.options import Between, Help, Variance
from nwbfi.batch.request import Request

KIND = "fisher_information"


def step(
    request: Request,
    *,
    stimulus: Annotated[str, Help("Trial column that holds the stimulus.", "COL")],
    between: Between = None,
    pairing: Annotated[
        Literal["auto", "signed", "neighbors"],
        Help("Compare -c with +c, or each value with the next."),
    ] = "auto",
    subsample: Annotated[
        list[int] | None,
        Help("Average over random subsets of N units. Repeat for several sizes.", "N"),
    ] = None,
    n_subsets: Annotated[int, Help("How many subsets.", "N")] = 1000,
    variance: Variance = "exact",
) -> "nwbfi.Result":
    """Linear Fisher information of the population, and its redundancy."""
    return nwbfi.fisher_information(
        request.responses(),
        stimulus,
        between=between,
        pairing=pairing,
        subsample=subsample or None,
        n_subsets=n_subsets,
        variance=variance,
        seed=request.seed,
    )

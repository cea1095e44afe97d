"""The ``clustering`` step."""

from typing import Annotated

import nwbfi
from nwbfi.batch.options import Help, Permutations
from nwbfi.batch.request import Request

KIND = "local_clustering"


def step(
    request: Request,
    *,
    stimulus: Annotated[str, Help("Trial column whose values the units prefer.", "COL")],
    run: Annotated[
        str | None,
        Help("Trial column of runs or blocks. Default: run, or 8 sets of trials.", "COL"),
    ] = None,
    pitch: Annotated[
        float | None, Help("Electrode spacing. Default: the least between two units.", "UM")
    ] = None,
    n_permutations: Permutations = 200,
) -> "nwbfi.Result":
    """Whether units on neighbouring electrodes prefer the same stimulus."""
    return nwbfi.local_clustering(
        request.responses(),
        stimulus,
        run=run,
        pitch=pitch,
        n_permutations=n_permutations,
        seed=request.seed,
    )

"""The ``correlations`` step."""

from typing import Annotated

import nwbfi
from nwbfi.batch.options import Bootstrap, Confidence, Help, Stimuli, Variance
from nwbfi.batch.request import Request

KIND = "noise_correlations"


def step(
    request: Request,
    *,
    stimulus: Stimuli = None,
    distance_bin: Annotated[float | None, Help("Width of the distance bins, in um.", "UM")] = None,
    variance: Variance = "exact",
    n_bootstrap: Bootstrap = 200,
    confidence: Confidence = 0.95,
) -> "nwbfi.Result":
    """Noise and signal correlations of every pair of units, and against distance."""
    return nwbfi.noise_correlations(
        request.responses(),
        stimulus,
        distance_bin=distance_bin,
        variance=variance,
        n_bootstrap=n_bootstrap,
        confidence=confidence,
        seed=request.seed,
    )

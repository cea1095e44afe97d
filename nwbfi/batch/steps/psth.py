"""The ``psth`` step."""

import nwbfi
from nwbfi.batch.options import Stimuli
from nwbfi.batch.request import Request

KIND = "psth"


def step(request: Request, *, stimulus: Stimuli = None) -> "nwbfi.Result":
    """Peri-stimulus time histograms, in the bins of --bin."""
    return nwbfi.psth(request.responses(), stimulus, seed=request.seed)

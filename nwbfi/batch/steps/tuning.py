"""The ``tuning`` step."""

from typing import Annotated

import nwbfi
from nwbfi.batch.options import Help
from nwbfi.batch.request import Request

KIND = "tuning_curves"


def step(
    request: Request,
    *,
    stimulus: Annotated[
        list[str], Help("Trial column that defines the stimulus. Repeatable.", "COL")
    ],
) -> "nwbfi.Result":
    """Tuning curves: each unit's mean response to each stimulus."""
    return nwbfi.tuning_curves(request.responses(), stimulus, seed=request.seed)

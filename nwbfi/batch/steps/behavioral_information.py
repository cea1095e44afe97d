"""The ``behavioral-information`` step."""

from typing import Annotated, Literal

import nwbfi
from nwbfi.batch.options import Choice, Help
from nwbfi.batch.request import Request

KIND = "behavioral_information"


def step(
    request: Request,
    *,
    stimulus: Annotated[str, Help("Trial column that holds the stimulus.", "COL")],
    choice: Choice,
    between: Annotated[tuple[str, str] | None, Help("The two stimuli to compare.", "A B")] = None,
    choices: Annotated[
        tuple[str, str] | None, Help("The two choices, where there are more.", "A B")
    ] = None,
    pairing: Annotated[
        Literal["auto", "signed", "neighbors"], Help("How stimuli are paired, as in fisher.")
    ] = "auto",
    estimator: Annotated[
        Literal["corrected", "liu2026"], Help("liu2026 is uncorrected, and weights by trials.")
    ] = "corrected",
) -> "nwbfi.Result":
    """Fisher information in the choices, in the units of the neural estimate."""
    return nwbfi.behavioral_information(
        request.trials(),
        stimulus,
        choice,
        between=between,
        choices=choices,
        pairing=pairing,
        estimator=estimator,
        seed=request.seed,
    )

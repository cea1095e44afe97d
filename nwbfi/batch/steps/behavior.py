"""The ``behavior`` step."""

from typing import Annotated

import nwbfi
from nwbfi.batch.behavior_options import AnyChoice, Choices, Correct, Criterion, Curve, Lapses
from nwbfi.batch.options import Bootstrap, Confidence, Help
from nwbfi.batch.request import Request

KIND = "psychometric_function"


def step(
    request: Request,
    *,
    stimulus: Annotated[str, Help("Numeric trial column that holds the stimulus.", "COL")],
    choice: AnyChoice = None,
    correct: Correct = None,
    by: Annotated[list[str] | None, Help("Fit each value on its own. Repeatable.", "COL")] = None,
    between: Choices = None,
    model: Curve = "gaussian",
    lapses: Lapses = False,
    criterion: Criterion = None,
    n_bootstrap: Bootstrap = 1000,
    confidence: Confidence = 0.95,
) -> "nwbfi.Result":
    """Psychometric function: bias, threshold and lapses."""
    return nwbfi.psychometric_function(
        request.trials(),
        stimulus,
        choice,
        correct=correct,
        by=by,
        between=between,
        model=model,
        lapses=lapses,
        criterion=criterion,
        n_bootstrap=n_bootstrap,
        confidence=confidence,
        seed=request.seed,
    )

"""The ``cp`` step."""

from typing import Annotated

import nwbfi
from nwbfi.batch.options import Between, Bootstrap, Choice, Confidence, Help, Permutations, Stimuli
from nwbfi.batch.request import Request

KIND = "choice_probability"


def step(
    request: Request,
    *,
    choice: Choice,
    stimulus: Stimuli = None,
    between: Between = None,
    min_trials: Annotated[int, Help("Fewest trials of each choice at a stimulus level.", "N")] = 10,
    max_ratio: Annotated[float, Help("Most that one choice may outnumber the other.", "R")] = 4.0,
    n_permutations: Permutations = 2000,
    n_bootstrap: Bootstrap = 1000,
    confidence: Confidence = 0.95,
) -> "nwbfi.Result":
    """Choice probability of each unit, with the stimulus held fixed."""
    return nwbfi.choice_probability(
        request.responses(),
        choice,
        stimulus=stimulus,
        between=between,
        min_trials=min_trials,
        max_ratio=max_ratio,
        n_permutations=n_permutations,
        n_bootstrap=n_bootstrap,
        confidence=confidence,
        seed=request.seed,
    )

"""The ``neurometric`` step."""

from collections.abc import Mapping
from typing import Annotated, Any

import nwbfi
from nwbfi.batch.behavior_options import (
    AnyChoice,
    Choices,
    Correct,
    Criterion,
    Curve,
    Lapses,
    Strength,
)
from nwbfi.batch.options import Bootstrap, Confidence, Help
from nwbfi.batch.request import Request
from nwbfi.core.errors import InputError


def KIND(options: Mapping[str, Any]) -> str:
    """Return the kind of result that the options lead to."""
    return "population_neurometric" if options["population"] else "neurometric_functions"


def step(
    request: Request,
    *,
    stimulus: Strength,
    choice: AnyChoice = None,
    correct: Correct = None,
    between: Choices = None,
    population: Annotated[bool, Help("Decode all units together, leaving one trial out.")] = False,
    ridge: Annotated[float, Help("Regularise the decoder by this share of variance.", "F")] = 0.0,
    model: Curve = "weibull",
    lapses: Lapses = False,
    criterion: Criterion = None,
    n_bootstrap: Bootstrap = 200,
    confidence: Confidence = 0.95,
) -> "nwbfi.Result":
    """Neurometric thresholds of units or the population; with --bin, in growing windows."""
    if ridge and not population:
        raise InputError("--ridge regularises the decoder, so it needs --population.")
    options: dict[str, Any] = {"choice": choice, "correct": correct, "between": between}
    options |= {"model": model, "lapses": lapses, "criterion": criterion, "seed": request.seed}
    options |= {"n_bootstrap": n_bootstrap, "confidence": confidence}
    if population:
        return nwbfi.population_neurometric(request.responses(), stimulus, ridge=ridge, **options)
    return nwbfi.neurometric_functions(request.responses(), stimulus, **options)

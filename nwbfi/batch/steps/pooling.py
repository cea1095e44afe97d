"""The ``pooling`` step."""

from pathlib import Path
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
    named_numbers,
)
from nwbfi.batch.options import Help
from nwbfi.batch.request import Request
from nwbfi.core.errors import InputError

KIND = "pooling_model"


def step(
    request: Request,
    *,
    stimulus: Strength,
    choice: AnyChoice = None,
    correct: Correct = None,
    between: Choices = None,
    also: Annotated[
        list[Path] | None, Help("Add the neurons of another NWB file. Repeatable.", "FILE")
    ] = None,
    threshold: Annotated[float | None, Help("The measured threshold to fit.", "X")] = None,
    cp: Annotated[float | None, Help("The measured CP to fit.", "P")] = None,
    class_cp: Annotated[list[str] | None, Help("The same, for each class.", "CLASS=P")] = None,
    cell_class: Annotated[str | None, Help("Unit column that holds the cell class.", "COL")] = None,
    pool_sizes: Annotated[
        list[int] | None, Help("Neurons per class. Repeatable. Default: 1, 2, 4 ... 512.", "N")
    ] = None,
    window_stops: Annotated[
        list[float] | None, Help("End of a window. Repeatable. Default: each bin's end.", "S")
    ] = None,
    weighting: Annotated[
        list[str] | None,
        Help(
            "uniform, amplitude_per_trial, mean_amplitude or d_prime, the last two also with "
            "_per_class. Repeatable. Default: all.",
            "NAME",
        ),
    ] = None,
    fano_factor: Annotated[
        float | None, Help("Variance over mean. Default: measured.", "F")
    ] = None,
    correlation: Annotated[float, Help("Noise correlation within a class.", "R")] = 0.028,
    class_correlation: Annotated[
        list[str] | None, Help("In its place, one for each class.", "CLASS=R")
    ] = None,
    between_correlation: Annotated[float, Help("Noise correlation between classes.", "R")] = 0.01,
    pooling_noise: Annotated[float, Help("Added variance over the pool's mean.", "F")] = 2.0,
    n_trials: Annotated[int, Help("Simulated trials per level and repeat.", "N")] = 50,
    n_repeats: Annotated[int, Help("Samples of neurons.", "N")] = 200,
    model: Curve = "weibull",
    lapses: Lapses = False,
    criterion: Criterion = None,
) -> "nwbfi.Result":
    """Pooling model: how many neurons, read out how, account for threshold and CP."""
    if cp is not None and class_cp:
        raise InputError("Give either --cp or --class-cp, not both.")
    others = [nwbfi.read(path, units_table=request.options.units_table) for path in also or []]
    sizes: dict[str, Any] = {"pool_sizes": pool_sizes} if pool_sizes else {}
    return nwbfi.pooling_model(
        [request.responses(), *(Request(other, request.options).responses() for other in others)],
        stimulus,
        choice=choice,
        correct=correct,
        between=between,
        threshold=threshold,
        cp=named_numbers("--class-cp", class_cp) or cp,
        cell_class=cell_class,
        window_stops=window_stops or None,
        weighting=weighting,
        fano_factor=fano_factor,
        correlation=named_numbers("--class-correlation", class_correlation) or correlation,
        between_correlation=between_correlation,
        pooling_noise=pooling_noise,
        n_trials=n_trials,
        n_repeats=n_repeats,
        model=model,
        lapses=lapses,
        criterion=criterion,
        seed=request.seed,
        **sizes,
    )

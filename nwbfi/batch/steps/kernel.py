"""The ``kernel`` step."""

from typing import Annotated

import nwbfi
from nwbfi.batch.behavior_options import Choices, named_numbers
from nwbfi.batch.options import Bootstrap, Choice, Confidence, Help
from nwbfi.batch.request import Request
from nwbfi.core.errors import InputError

KIND = "psychophysical_kernel"


def step(
    request: Request,
    *,
    series: Annotated[str, Help("Time series of orientation energy, or of images.", "NAME")],
    choice: Choice,
    stimulus: Annotated[
        str | None, Help("Signed trial column; energy is z-scored where it is 0.", "COL")
    ] = None,
    target: Annotated[float, Help("The orientation that calls for choice B.", "DEG")] = 0.0,
    between: Choices = None,
    frequency: Annotated[
        float | None, Help("For images: spatial frequency, in cycles per pixel.", "F")
    ] = None,
    frequency_sd: Annotated[float | None, Help("For images: its spread.", "F")] = None,
    priors: Annotated[list[str] | None, Help("Change a prior. Repeatable.", "NAME=VALUE")] = None,
    n_bootstrap: Bootstrap = 200,
    confidence: Confidence = 0.95,
) -> "nwbfi.Result":
    """Psychophysical kernel over orientation and time, and the learning index."""
    trials, frames = request.trials(), request.session.series[series]
    made = {"series": series, "frequency": frequency, "frequency_sd": frequency_sd}
    if frequency is not None or frequency_sd is not None:
        if frequency is None or frequency_sd is None or frames.data.ndim != 3:
            raise InputError(
                "--frequency and --frequency-sd go together, with a series of shape (frames, "
                f"height, width); {series!r} has the shape {frames.data.shape}."
            )
        frames = frames._replace(
            data=nwbfi.orientation_energy(frames.data, frequency, frequency_sd)
        )
    return nwbfi.psychophysical_kernel(
        trials._replace(parameters=trials.parameters | made),
        frames,
        choice,
        stimulus=stimulus,
        target=target,
        between=between,
        priors=named_numbers("--priors", priors),
        n_bootstrap=n_bootstrap,
        confidence=confidence,
        seed=request.seed,
    )

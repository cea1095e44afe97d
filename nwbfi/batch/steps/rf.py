"""The ``rf`` step."""

from dataclasses import fields
from typing import Annotated, Any, Literal

import nwbfi
from nwbfi.batch.options import Bootstrap, Confidence, Help, Permutations, ResponseOptions
from nwbfi.batch.request import Request
from nwbfi.core.errors import InputError, warn

KIND = "receptive_fields"


def step(
    request: Request,
    *,
    x: Annotated[
        str | None, Help("Trial column of the probe's horizontal position.", "COL")
    ] = None,
    y: Annotated[str | None, Help("Trial column of the probe's vertical position.", "COL")] = None,
    movie: Annotated[str | None, Help("Time series of noise frames, instead.", "NAME")] = None,
    max_lag: Annotated[float, Help("A movie's longest lag, in seconds.", "S")] = 0.2,
    subframes: Annotated[int, Help("Time bins in each frame of a movie.", "N")] = 1,
    polarity: Annotated[
        Literal["auto", "signed", "on", "off", "both"],
        Help("Use a movie's contrast as it is, its bright or dark part, or its magnitude."),
    ] = "auto",
    extent: Annotated[
        tuple[float, float, float, float] | None,
        Help("Centres of a movie's first and last pixels.", "X0 X1 Y0 Y1"),
    ] = None,
    model: Annotated[Literal["ellipse", "round"], Help("The Gaussian to fit.")] = "ellipse",
    n_permutations: Permutations = 1000,
    max_p: Annotated[float, Help("The largest p-value that counts as a field.", "P")] = 0.01,
    n_bootstrap: Bootstrap = 0,
    confidence: Confidence = 0.95,
) -> "nwbfi.Result":
    """Receptive fields, from flashed positions or by reverse correlation with a noise movie."""
    shared: dict[str, Any] = {"model": model, "n_permutations": n_permutations, "max_p": max_p}
    shared |= {"n_bootstrap": n_bootstrap, "confidence": confidence, "seed": request.seed}
    if x is not None and y is not None and movie is None:
        if (max_lag, subframes, polarity, extent) != (0.2, 1, "auto", None):
            raise InputError(
                "--max-lag, --subframes, --polarity and --extent are for --movie. For flashes, "
                "choose the times with --window and --bin."
            )
        return nwbfi.receptive_fields(request.responses(), x, y, **shared)
    if movie is None or x is not None or y is not None:
        raise InputError("Give --x and --y for flashed probes, or --movie for noise.")
    unused = [
        f"--{option.name.replace('_', '-')}"
        for option in fields(ResponseOptions)
        if not option.name.startswith("units")
        and getattr(request.options, option.name) != option.default
    ]
    if unused:
        warn(f"A movie has no trials, so these have no effect on it: {', '.join(unused)}.")
    return nwbfi.reverse_correlation(
        request.session,
        movie,
        max_lag=max_lag,
        subframes=subframes,
        polarity=polarity,
        extent=extent,
        units=request.options.units,
        **shared,
    )

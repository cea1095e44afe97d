"""The ``tuning`` step."""

from collections.abc import Mapping
from typing import Annotated, Any

import nwbfi
from nwbfi.batch.options import Bootstrap, Confidence, Help
from nwbfi.batch.request import Request
from nwbfi.core.errors import InputError

MODEL_HELP = (
    "gaussian, gabor, log_gaussian, naka_rushton, von_mises, von_mises_orientation or "
    "von_mises_direction."
)


def _kind(options: Mapping[str, Any]) -> str:
    return "tuning_curves" if options["model"] is None else "tuning_fits"


KIND = _kind


def step(
    request: Request,
    *,
    stimulus: Annotated[
        list[str], Help("Trial column that defines the stimulus. Repeatable.", "COL")
    ],
    model: Annotated[str | None, Help(f"Fit this curve: {MODEL_HELP}", "NAME")] = None,
    bound: Annotated[
        list[str] | None,
        Help("Bound a parameter, as in sigma=0.1:2, or fix it, as in baseline=0.", "NAME=A:B"),
    ] = None,
    n_folds: Annotated[int, Help("Folds for a fit's cross-validation; 0 for none.", "N")] = 5,
    n_bootstrap: Bootstrap = 0,
    confidence: Confidence = 0.95,
) -> "nwbfi.Result":
    """Tuning curves: each unit's mean response to each stimulus, or a model fitted to it."""
    if model is None:
        if bound or n_bootstrap:
            raise InputError("--bound and --n-bootstrap apply to a fit. Give --model as well.")
        return nwbfi.tuning_curves(request.responses(), stimulus, seed=request.seed)
    if len(stimulus) != 1:
        raise InputError("--model fits one --stimulus. Hold the others fixed with --where.")
    return nwbfi.tuning_fits(
        request.responses(),
        stimulus[0],
        model=model,
        bounds=dict(map(_bound, bound or [])),
        n_folds=n_folds,
        n_bootstrap=n_bootstrap,
        confidence=confidence,
        seed=request.seed,
    )


def _bound(text: str) -> tuple[str, tuple[float, float]]:
    name, _, ends = text.partition("=")
    low, colon, high = ends.partition(":")
    try:
        return name.strip(), (float(low), float(high if colon else low))
    except ValueError:
        raise InputError(f"--bound takes NAME=A:B or NAME=A; got {text!r}.") from None

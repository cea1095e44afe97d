"""The ``shape`` step."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

import nwbfi
from nwbfi.batch.options import Bootstrap, Confidence, Help
from nwbfi.batch.request import Request
from nwbfi.core.errors import InputError

ControlPoints = Annotated[bool, Help("The points are control points of cubic B-splines.")]
Features = Annotated[
    Path | None, Help("Table of shape, angle and curvature, in place of computed features.", "FILE")
]
Squash = Annotated[float, Help("Strength of the squashing of curvature.", "A")]
Scale = Annotated[
    float | None, Help("Length that curvature is measured in. Default: each shape's radius.", "L")
]


def _kind(options: Mapping[str, Any]) -> str:
    if options["train"] is not None:
        return "shape_generalization"
    return "shape_selectivity" if options["multiunits"] is None else "shape_multiunits"


KIND = _kind


def step(
    request: Request,
    *,
    shape: Annotated[str, Help("Trial column that names the shape.", "COL")],
    rotation: Annotated[
        str | None, Help("Trial column of rotations, in degrees counter-clockwise.", "COL")
    ] = None,
    outlines: Annotated[
        Path | None,
        Help("CSV of shape, x, y; .npz; or a folder of images. Default: those in SOURCE.", "FILE"),
    ] = None,
    control_points: ControlPoints = False,
    features: Features = None,
    squash: Squash = 0.5,
    scale: Scale = None,
    blank: Annotated[
        str | None, Help("The shape of blank trials; nan if empty. Default: blank.", "VALUE")
    ] = None,
    min_reliability: Annotated[
        float | None, Help("Keep units with at least this split-half correlation.", "R")
    ] = None,
    n_folds: Annotated[int, Help("Folds of stimuli for cross-validation.", "N")] = 5,
    resolution: Annotated[int, Help("Width of the luminance model's images, in pixels.", "N")] = 64,
    by: Annotated[
        str | None, Help("Unit column to compare the models by. Default: area.", "COL")
    ] = None,
    n_bootstrap: Bootstrap = 1000,
    confidence: Confidence = 0.95,
    train: Annotated[
        str | None, Help("Control: train on the matching stimuli and test on the rest.", "QUERY")
    ] = None,
    multiunits: Annotated[
        int | None, Help("Control: pool units into N sites of each size and weighting.", "N")
    ] = None,
) -> "nwbfi.Result":
    """Shape selectivity: the curvature model against the luminance model."""
    if train is not None and multiunits is not None:
        raise InputError("--train and --multiunits are separate controls. Run one at a time.")
    if outlines is None and "shape_outlines" not in request.session.tables:
        raise InputError(
            "This file has no single table 'shape_outlines'. Give --outlines: a CSV of shape, x "
            "and y, an .npz file or a folder of images."
        )
    shapes = nwbfi.read_shapes(
        request.session.tables["shape_outlines"] if outlines is None else outlines,
        control_points=control_points,
        features=features,
        squash=squash,
        scale=scale,
    )
    data = request.responses(), shape, shapes
    shared: dict[str, Any] = {"rotation": rotation, "blank": blank, "seed": request.seed}
    shared |= {"min_reliability": min_reliability, "n_folds": n_folds, "resolution": resolution}
    if train is not None:
        return nwbfi.shape_generalization(*data, train=train, **shared)
    if multiunits is not None:
        return nwbfi.shape_multiunits(*data, n_sites=multiunits, **shared)
    return nwbfi.shape_selectivity(
        *data, by=by, n_bootstrap=n_bootstrap, confidence=confidence, **shared
    )

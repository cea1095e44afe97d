"""``nwbfi shape-features``."""

from pathlib import Path
from typing import Annotated

import typer

import nwbfi
from nwbfi.cli.terminal import finish
from nwbfi.steps.options import ControlPoints, Features, Scale, Squash
from nwbfi.steps.outputs import Csv, Outputs, Plot


def command(
    outlines: Annotated[
        Path, typer.Argument(help="CSV of shape, x, y; .npz; or a folder of images.")
    ],
    control_points: ControlPoints = False,
    features: Features = None,
    squash: Squash = 0.5,
    scale: Scale = None,
    csv: Csv = None,
    plot: Plot = None,
) -> None:
    """Check a set of shapes, and list or draw their boundary features."""
    outputs = Outputs(csv=csv, plot=plot)
    images = list(outlines.iterdir()) if outlines.is_dir() else []
    outputs.check(None, "shape_features", [outlines, features, images])
    shapes = nwbfi.read_shapes(
        outlines, control_points=control_points, features=features, squash=squash, scale=scale
    )
    finish(nwbfi.shape_features(shapes), outputs)

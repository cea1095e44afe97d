"""Stimuli: shapes at the rotations that they were shown in, as features and as images."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from nwbfi.analysis.shape import boundary, geometry
from nwbfi.analysis.shape.shapes import (
    Shapes,
    as_shapes,
    as_xy,
    features_of,
    outline_of,
    settings_of,
)
from nwbfi.core.columns import Array
from nwbfi.core.declaration import declare
from nwbfi.core.errors import plural
from nwbfi.core.limits import check_count, check_size
from nwbfi.core.result import Quantity, Result, provenance_of

_DRAWN_POINTS = 200
_SAME_IMAGE = 0.02  # of a pixel, in images 32 pixels wide

QUANTITIES = {
    "stimulus": Quantity("", "Position of the stimulus along the arrays, from 0"),
    "shape": Quantity("", "Name of the shape"),
    "rotation": Quantity("deg", "Rotation of the shape, counter-clockwise"),
    "angle": Quantity("deg", "Position about the centre of mass, counter-clockwise from the right"),
    "curvature": Quantity("", "Squashed curvature, from -1 (concave) to 1 (convex)"),
    "x": Quantity("", "Horizontal position, in the unit of the outlines"),
    "y": Quantity("", "Vertical position, upward, in the unit of the outlines"),
    "outlines": Quantity("", "Points for drawing each stimulus: stimuli x points x (x, y)"),
}


class Stimuli(NamedTuple):
    """A row of `table` (``shape``, ``rotation``), an outline and features for each stimulus."""

    table: pd.DataFrame
    outlines: list[Array]
    features: list[boundary.Boundary]

    def padded_features(self) -> tuple[Array, Array]:
        """Return angles (radians) and curvatures, shape (features, stimuli), repeated to fill."""
        most = max(len(found.angle) for found in self.features)
        angle = np.column_stack([np.resize(found.angle, most) for found in self.features])
        return angle, np.column_stack([np.resize(found.curvature, most) for found in self.features])

    def images(self, resolution: int) -> Array:
        """Return the covered fraction of each pixel of one frame, shape (stimuli, pixels)."""
        check_count("resolution", resolution, least=2, most=4096)
        check_size("Lower the resolution.", stimuli=len(self.outlines), pixels=resolution**2)
        square = geometry.frame(self.outlines)
        images = np.empty((len(self.outlines), resolution**2))
        for image, outline in zip(images, self.outlines, strict=True):
            image[:] = geometry.filled(outline, square, resolution).ravel()
        return images

    def distinct(self) -> Array:
        """Number the distinct images: a circle is one image, at however many rotations."""
        from scipy.sparse.csgraph import connected_components
        from scipy.spatial.distance import pdist, squareform

        same = squareform(pdist(self.images(32), "chebyshev") < _SAME_IMAGE)
        return connected_components(same, directed=False)[1]

    def feature_table(self) -> pd.DataFrame:
        """Return a row per feature of each stimulus."""
        point, angle, curvature = map(np.concatenate, zip(*self.features, strict=True))
        rows = np.repeat(range(len(self.table)), [len(found.angle) for found in self.features])
        table = self.table.iloc[rows].reset_index(names="stimulus")
        degrees = np.round(np.degrees(angle), 9) % 360
        return table.assign(angle=degrees, curvature=curvature, x=point.real, y=point.imag)

    def drawn(self) -> Array:
        """Return the outlines at a common number of points, shape (stimuli, points, 2)."""
        points = [geometry.resampled(outline, _DRAWN_POINTS) for outline in self.outlines]
        return as_xy(np.array(points)).astype(np.float32)


def rotated(shapes: Shapes, table: pd.DataFrame, y_down: bool = False) -> Stimuli:
    """Turn each row's ``shape`` by its ``rotation``, in degrees about the origin, with y upward."""
    outlines, features = [], []
    for name, turn in zip(table["shape"], np.radians(table["rotation"]), strict=True):
        point, angle, curvature = features_of(shapes, name)
        outline, spin = outline_of(shapes, name), np.exp(1j * turn)
        if y_down:  # reversed as well, so that it winds as before
            outline, point, angle = outline.conj()[::-1], point.conj(), -angle
        outlines.append(outline * spin)
        features.append(boundary.Boundary(point * spin, (angle + turn) % (2 * np.pi), curvature))
    return Stimuli(table.reset_index(drop=True), outlines, features)


def features_method(shapes: Shapes) -> str:
    """Say how the features were found, for a methods section."""
    if settings_of(shapes)["features"] == "supplied":
        return "Boundary features were supplied with the shapes."
    scale = "the radius of the circle of equal area" if shapes.scale is None else shapes.scale
    return (
        "Boundary features were the peaks and troughs of each outline's smoothed curvature k, "
        f"squashed as 2 / (1 + exp(-{shapes.squash:g} k s)) - 1 with s {scale}, at their angular "
        "positions about the centre of mass (after Pasupathy and Connor 2001)."
    )


@declare(command=False, cites=["pasupathy2001"], random=False)
def shape_features(outlines: Any, *, seed: int = 0) -> Result:
    """List the boundary features that the angular position and curvature model sees.

    Curvature k is the boundary's turning per unit length, smoothed along it with a Gaussian whose
    SD is a tenth of R, the radius of the circle of equal area, and then squashed::

        curvature = 2 / (1 + exp(-squash * k * R)) - 1

    Each peak and trough is a feature, and a long arc has one for every 45 degrees that it turns.
    Winding, start point, sampling, position and size make no difference.

    Parameters
    ----------
    outlines : Shapes, or anything that `Shapes` takes
    seed : int
        Recorded only: nothing here is random.

    Returns
    -------
    Result
        ``table`` has a row per feature: ``shape``, ``angle`` (degrees counter-clockwise from the
        right, about the centre of mass), ``curvature`` (convex is positive), ``x`` and ``y``. It
        can be edited and given back to `Shapes` as ``features``.

    Examples
    --------
    >>> import nwbfi
    >>> features = nwbfi.shape_features(nwbfi.varied_shapes(3)).table
    >>> features.groupby("shape").size().tolist()  # features of each shape
    [12, 6, 8]
    """
    shapes = as_shapes(outlines)
    stimuli = rotated(shapes, pd.DataFrame({"shape": shapes.names, "rotation": 0.0}))
    table = stimuli.feature_table().drop(columns=["stimulus", "rotation"])
    return Result(
        "shape_features",
        table,
        QUANTITIES,
        arrays={"outlines": stimuli.drawn()},
        summary=f"{plural(len(table), 'boundary feature')} on {plural(len(shapes), 'shape')}.",
        method=features_method(shapes),
        provenance=provenance_of(None, **settings_of(shapes)),
    )

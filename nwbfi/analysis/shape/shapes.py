"""Shapes: named, checked outlines, with their boundary features."""

from collections.abc import Iterator, Mapping
from typing import Any, Self

import numpy as np
import pandas as pd

from nwbfi.analysis.shape import boundary, geometry, silhouettes
from nwbfi.core.columns import Array, as_text, column, numeric_column
from nwbfi.core.errors import InputError, listing, plural, show, unknown
from nwbfi.core.origin import MadeBy


def name_of(value: object) -> str:
    """Write a shape's name as text, so that 3, 3.0 and '3' are one shape."""
    return show(float(value)) if isinstance(value, float | np.floating) else as_text(value).strip()


class Shapes:
    """A set of filled shapes, each with a name. `nwbfi.read_shapes` reads one from files.

    Parameters
    ----------
    outlines : DataFrame, mapping or array_like
        A table with a row per point and the columns ``shape``, ``x`` and ``y``; a mapping from
        names to arrays of shape (points, 2); or a sequence of such arrays, which are named 0, 1, 2
        and so on. Points run once around the boundary, either way, with y up. Trials rotate a
        shape about (0, 0).
    features : DataFrame, optional
        Boundary features to use in place of computed ones, a row each: ``shape``, ``angle``
        (degrees counter-clockwise from the right, before rotation) and ``curvature`` (-1 to 1).
    squash : float
        Curvature k is reported as 2 / (1 + exp(-squash * k * scale)) - 1; convex is positive.
    scale : float, optional
        A length, in the unit of the outlines. Default: for each shape, the radius of the circle
        of equal area, so that size does not matter.

    Attributes
    ----------
    names : list of str
    squash, scale

    ``shapes[name]`` is an outline, shape (points, 2), counter-clockwise.

    Examples
    --------
    >>> import numpy as np, nwbfi
    >>> angles = np.linspace(0, 2 * np.pi, 100, endpoint=False)
    >>> nwbfi.Shapes({"oval": np.column_stack([2 * np.cos(angles), np.sin(angles)])})
    1 shape: 'oval'
    """

    def __init__(
        self,
        outlines: Any,
        features: pd.DataFrame | None = None,
        *,
        squash: float = boundary.SQUASH,
        scale: float | None = None,
    ) -> None:
        for option, value in [("squash", squash), ("scale", 1 if scale is None else scale)]:
            if not 0 < value < np.inf:
                raise InputError(f"{option} must be a positive number; got {show(value)}.")
        self._outlines = {
            name: geometry.checked(name, geometry.as_points(name, xy))
            for name, xy in _by_name(outlines).items()
        }
        self.squash, self.scale = squash, scale
        given = {"outlines": outlines, "features": features, "squash": squash, "scale": scale}
        self.made_by = MadeBy("Shapes", given)
        self._supplied = features is not None
        self._features = {} if features is None else _supplied(features, self._outlines)

    @classmethod
    def from_control_points(cls, points: Any, **options: Any) -> Self:
        """Make shapes from the control points of closed uniform cubic B-splines.

        Parameters
        ----------
        points : DataFrame, mapping or array_like
            In any form that `Shapes` takes. A last point that repeats the first is ignored.
        **options
            ``features``, ``squash`` and ``scale``, as in `Shapes`.

        Returns
        -------
        Shapes

        Examples
        --------
        >>> import nwbfi
        >>> nwbfi.Shapes.from_control_points({"drop": [(3, 0), (0, 1), (-1, 0), (0, -1)]})
        1 shape: 'drop'
        """
        named = _by_name(points).items()
        curves = {name: geometry.spline(geometry.as_points(name, xy)) for name, xy in named}
        return cls({name: as_xy(curve) for name, curve in curves.items()}, **options)

    @classmethod
    def from_images(cls, images: Any, **options: Any) -> Self:
        """Trace shapes in silhouette images. Coordinates are pixels from each image's centre.

        Parameters
        ----------
        images : mapping or sequence of array_like, each of shape (rows, columns[, colours])
            One uniform shape each, of any colour other than that of the corners. Row 0 is the top.
        **options
            ``features``, ``squash`` and ``scale``, as in `Shapes`.

        Returns
        -------
        Shapes

        Examples
        --------
        >>> import numpy as np, nwbfi
        >>> y, x = np.mgrid[-32:32, -32:32]
        >>> nwbfi.Shapes.from_images({"disc": 1.0 * (np.hypot(x, y) < 20)})
        1 shape: 'disc'
        """
        named = _by_name(images).items()
        return cls({name: as_xy(silhouettes.traced(name, i)) for name, i in named}, **options)

    @property
    def names(self) -> list[str]:
        """The names, as text."""
        return list(self._outlines)

    def to_table(self) -> pd.DataFrame:
        """Return the outlines with a row per point: ``shape``, ``x`` and ``y``.

        Examples
        --------
        >>> import nwbfi
        >>> list(nwbfi.curvature_series(5).to_table())
        ['shape', 'x', 'y']
        """
        points = np.concatenate(list(self._outlines.values()))
        names = np.repeat(self.names, [len(outline) for outline in self._outlines.values()])
        return pd.DataFrame({"shape": names, "x": points.real, "y": points.imag})

    def __getitem__(self, name: object) -> Array:
        if name not in self:
            raise unknown("shape", name, self.names)
        return as_xy(self._outlines[name_of(name)])

    def __contains__(self, name: object) -> bool:
        return name_of(name) in self._outlines

    def __iter__(self) -> Iterator[str]:
        return iter(self._outlines)

    def __len__(self) -> int:
        return len(self._outlines)

    def __repr__(self) -> str:
        return f"{plural(len(self), 'shape')}: {listing(self.names)}"


def as_shapes(outlines: Any) -> Shapes:
    """Accept Shapes, or anything that they can be made from."""
    return outlines if isinstance(outlines, Shapes) else Shapes(outlines)


def as_xy(points: Array) -> Array:
    """Turn complex points into x and y on a last axis."""
    return np.stack([points.real, points.imag], axis=-1)


def outline_of(shapes: Shapes, name: str) -> Array:
    """Return one shape's complex vertices."""
    return shapes._outlines[name]


def features_of(shapes: Shapes, name: str) -> boundary.Boundary:
    """Return one shape's features, as supplied or else computed."""
    if name not in shapes._features:
        if shapes._supplied:
            raise InputError(f"The features have no row for shape {show(name)}. Add its features.")
        outline = shapes._outlines[name]
        shapes._features[name] = boundary.features(outline, shapes.squash, shapes.scale)
    return shapes._features[name]


def settings_of(shapes: Shapes) -> dict[str, Any]:
    """Return how the features came about, for a result's provenance."""
    if shapes._supplied:
        return {"features": "supplied"}
    return {"features": "computed", "squash": shapes.squash, "scale": shapes.scale}


def _by_name(given: Any) -> dict[str, Any]:
    if isinstance(given, pd.DataFrame):
        return _grouped(given, "outline", "x", "y")
    if isinstance(given, Shapes):
        return {name: given[name] for name in given}
    if isinstance(given, str | bytes) or not hasattr(given, "__len__") or len(given) == 0:
        raise InputError(
            f"Shapes come from a table, a mapping or arrays, with at least one shape; got "
            f"{given!r}. Read a file with nwbfi.read_shapes."
        )
    pairs = given.items() if isinstance(given, Mapping) else enumerate(given)
    named = {name_of(name): value for name, value in pairs}
    if len(named) < len(given):
        raise InputError(f"Two shapes have the same name, among {listing(given)}. Rename one.")
    return named


def _grouped(table: pd.DataFrame, what: str, *columns: str) -> dict[str, Array]:
    """Split some numeric columns of a table by its ``shape`` column, keeping the rows' order."""
    codes, names = pd.factorize(column(table, "shape", what))
    if table.empty or codes.min() < 0:
        where = "has no rows" if table.empty else f"has no shape in row {codes.argmin() + 1}"
        raise InputError(f"The {what} table {where}. Every row must name its shape.")
    values = np.column_stack([numeric_column(table, name, what) for name in columns])
    return _by_name({name: values[codes == code] for code, name in enumerate(names)})


def _supplied(table: pd.DataFrame, outlines: dict[str, Array]) -> dict[str, boundary.Boundary]:
    """Check a user's features, and place each where its direction meets the outline."""
    if not isinstance(table, pd.DataFrame):
        raise InputError("features must be a DataFrame of shape, angle and curvature.")
    found = {}
    for name, rows in _grouped(table, "feature", "angle", "curvature").items():
        if name not in outlines:
            raise InputError(
                f"The features name the shape {show(name)}, which has no outline. The outlines "
                f"are {listing(outlines)}."
            )
        angle, curvature = np.radians(rows[:, 0]), rows[:, 1]
        if not (np.isfinite(angle).all() and (np.abs(curvature) <= 1 + 1e-6).all()):
            raise InputError(
                f"Each feature of shape {show(name)} needs an angle, and a squashed curvature "
                f"from -1 to 1; its curvatures are {listing(curvature)}."
            )
        dense = geometry.resampled(outlines[name], 720)
        direction = np.angle(dense - geometry.centre_of_mass(outlines[name]))
        nearest = np.cos(direction - angle[:, None]).argmax(axis=1)
        found[name] = boundary.Boundary(dense[nearest], angle % (2 * np.pi), curvature)
    if 0 < table["angle"].abs().max() < 6.3:
        raise InputError("Every feature's angle is below 6.3, as radians would be. Give degrees.")
    return found

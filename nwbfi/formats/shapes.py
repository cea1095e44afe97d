"""Reading shapes from files: outlines, control points, silhouette images and features."""

import os
import zipfile
import zlib
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from nwbfi.analysis.shape.boundary import SQUASH
from nwbfi.analysis.shape.shapes import Shapes
from nwbfi.core.arguments import checked
from nwbfi.core.columns import Array, as_text, numeric_column
from nwbfi.core.errors import FileError, InputError, collecting, listing, unknown
from nwbfi.core.origin import MadeBy
from nwbfi.formats.inflation import ARRAY_FLOOR, check_zip
from nwbfi.formats.parts import counting_order
from nwbfi.formats.stimuli import IMAGE_SUFFIXES, open_image
from nwbfi.formats.tables.user_tables import find_column, read_user_table

_SHAPE_COLUMNS = ("shape", "shape_id", "stim")
_RADIAN_COLUMNS = ("angle_rad", "angpos_rad")


@checked
def read_shapes(
    source: str | os.PathLike[str] | pd.DataFrame,
    *,
    control_points: bool = False,
    features: str | os.PathLike[str] | None = None,
    squash: float = SQUASH,
    scale: float | None = None,
) -> Shapes:
    """Read a set of shapes.

    Parameters
    ----------
    source : str, Path or DataFrame
        A table (CSV, TSV, xlsx, .mat or a DataFrame) with a row per point, in order around each
        boundary, and the columns ``shape`` (or ``shape_id`` or ``stim``), ``x`` and ``y``. Or an
        ``.npy`` or ``.npz`` file with one array of shapes x points x 2, whose shapes are named by
        an array ``shape`` or else 0, 1, 2 and so on; with an array of points x 2 under each
        shape's name; or with the table's columns. Or a silhouette image, or a folder of them,
        each named for its shape.
    control_points : bool
        The points are the control points of closed uniform cubic B-splines.
    features : str or Path, optional
        A table of features to use in place of computed ones: ``shape``, ``curvature``, and
        ``angle`` in degrees or ``angle_rad`` (or ``angpos_rad``) in radians.
    squash, scale
        As in `Shapes`.

    Returns
    -------
    Shapes

    Examples
    --------
    >>> import pandas as pd, nwbfi
    >>> corners = pd.DataFrame({"shape": "box", "x": [-1, 1, 1, -1], "y": [-1, -1, 1, 1]})
    >>> nwbfi.read_shapes(corners, control_points=True)
    1 shape: 'box'
    """
    given = {
        "source": source if isinstance(source, pd.DataFrame) else Path(source),
        "control_points": control_points,
        "features": None if features is None else Path(features),
        "squash": squash,
        "scale": scale,
    }
    with collecting() as notes:
        shapes = _read(source, control_points, features, squash, scale)
    shapes.made_by = MadeBy("read_shapes", given, tuple(notes))
    return shapes


def _read(
    source: Any, control_points: bool, features: Any, squash: float, scale: float | None
) -> Shapes:
    make: Any = Shapes.from_control_points if control_points else Shapes
    points: Any = source
    if not isinstance(source, pd.DataFrame):
        path = Path(source).expanduser()
        if not path.exists():
            raise FileError(f"There is no file or folder {path}. Check the path of the outlines.")
        if path.is_dir() or path.suffix.lower() in IMAGE_SUFFIXES:
            if control_points:
                raise InputError(f"{path} holds images, not points. Leave out --control-points.")
            make, points = Shapes.from_images, _images(path)
        elif path.suffix.lower() in (".npz", ".npy"):
            points = _arrays(path)
        else:
            points = read_user_table(path, needed=("x", "y"))
    if isinstance(points, pd.DataFrame):
        points = _with_shape(points, "outline")
    supplied = None if features is None else _features(features)
    return make(points, features=supplied, squash=squash, scale=scale)


def _with_shape(table: pd.DataFrame, what: str) -> pd.DataFrame:
    if (name := find_column(table.columns, *_SHAPE_COLUMNS)) is None:
        raise unknown(f"{what} column", "shape", table.columns)
    return table.rename(columns={name: "shape"})


def _features(path: str | os.PathLike[str]) -> pd.DataFrame:
    table = _with_shape(read_user_table(path, needed=("curvature",)), "feature")
    if degrees := find_column(table.columns, "angle", "angle_deg"):
        return table.rename(columns={degrees: "angle"})
    if radians := find_column(table.columns, *_RADIAN_COLUMNS):
        return table.assign(angle=np.degrees(numeric_column(table, radians, "feature")))
    raise unknown("feature column", "angle", table.columns)


def _arrays(path: Path) -> Any:
    try:
        with path.open("rb") as file:
            if zipfile.is_zipfile(file):
                check_zip(file, path, ARRAY_FLOOR, "If it is real, save it with numpy.savez.")
            file.seek(0)
            loaded = np.load(file, allow_pickle=False)
            arrays = {"xy": loaded} if isinstance(loaded, np.ndarray) else dict(loaded)
    except (ValueError, EOFError, MemoryError, zipfile.BadZipFile, zlib.error):
        raise FileError(
            f"{path} is damaged, or holds Python objects, which are never loaded. Save plain "
            "arrays: numpy.savez(path, **{name: points, ...})."
        ) from None
    sizes = {name: np.shape(values) for name, values in arrays.items()}
    if {"shape", "x", "y"} <= set(arrays) and len({sizes[n] for n in ("shape", "x", "y")}) == 1:
        return pd.DataFrame({name: arrays[name].ravel() for name in ("shape", "x", "y")})
    stacks = [values for values in arrays.values() if np.ndim(values) == 3]
    if len(stacks) == 1 and set(arrays) - {"shape"} == {n for n in sizes if len(sizes[n]) == 3}:
        names = arrays.get("shape", np.arange(len(stacks[0])))
        if names.shape == (len(stacks[0]),) and len(set(map(as_text, names))) == len(names):
            return dict(zip(names, stacks[0], strict=True))
    elif arrays and all(len(size) == 2 for size in sizes.values()):
        return arrays
    raise InputError(
        f"{path} holds {listing(f'{name} {size}' for name, size in sizes.items())}. It needs one "
        "array of shapes x points x 2, alone or with a distinct name for each in 'shape'; or an "
        "array of points x 2 for each shape."
    )


def _images(path: Path) -> dict[str, Array]:
    files = [path] if path.is_file() else list(path.iterdir())
    files = [f for f in files if f.suffix.lower() in IMAGE_SUFFIXES and not f.name.startswith(".")]
    if not files:
        raise FileError(f"The folder {path} holds no image ({listing(IMAGE_SUFFIXES)}).")
    files.sort(key=counting_order)
    images = {}
    for file in files:
        if file.stem in images:
            raise InputError(f"{path} has two images named {file.stem!r}. Remove one.")
        images[file.stem] = _pixels(file)
    return images


def _pixels(path: Path) -> Array:
    from PIL import ImageOps

    try:
        with open_image(path) as stored:
            image = ImageOps.exif_transpose(stored)
            if image.mode.startswith(("I", "F")):  # more than 8 bits, which RGBA would clip
                return np.asarray(image)
            return np.asarray(image.convert("RGBA").convert("RGBa"))  # hides transparent colours
    except FileError:
        raise
    except (OSError, ValueError, SyntaxError) as error:
        raise FileError(f"{path} cannot be read as an image: {error}") from None

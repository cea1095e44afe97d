"""Stimulus images and shape outlines, to store beside a recording."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from nwbfi.conversion.recording import reading
from nwbfi.conversion.time_units import numbers, pick
from nwbfi.conversion.user_tables import read_user_table
from nwbfi.core.columns import Array
from nwbfi.core.errors import FileError, InputError

OUTLINES = "processing/stimuli/shape_outlines"
_PICTURES = {".png", ".jpg", ".jpeg", ".tif", ".tiff", ".bmp", ".gif"}


def read_outlines(path: Path) -> pd.DataFrame:
    """Read a table with a row per point of each outline: ``shape``, ``x``, ``y``."""
    table = read_user_table(path, ["x", "y"])
    shape = pick(table, None, ["shape", "shape_id"]) or pick(table, "shape")
    outlines = pd.DataFrame({"shape": table[shape]} | {a: numbers(table, a) * 1.0 for a in "xy"})
    if (gaps := outlines.isna().any(axis=1)).any():
        raise InputError(f"{path}: data row {gaps.argmax() + 1} lacks its shape, x or y.")
    return outlines


def read_images(paths: Sequence[Path]) -> dict[str, Array]:
    """Read image files, or the images in folders, by name, as rows x columns (x colours)."""
    from PIL import Image

    images = {}
    for path in paths:
        files = [path]
        if path.is_dir():
            files = sorted(f for f in path.glob("[!.]*") if f.suffix.lower() in _PICTURES)
        if not files or not path.exists():
            raise FileError(f"There is no image at {path}.")
        for file in files:
            if file.stem in images:
                raise InputError(f"Two images are named {file.stem!r}. Rename one.")
            with reading(file, "an image"), Image.open(file) as image:
                plain = image.mode in ("L", "I", "I;16", "F", "RGB", "RGBA")
                mode = "L" if image.mode == "1" else "RGBA"
                images[file.stem] = np.array(image if plain else image.convert(mode))
    return images

"""Stimulus images, to store beside a recording."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from nwbfi.core.columns import Array
from nwbfi.core.errors import FileError, InputError
from nwbfi.formats.parts import reading

_PICTURES = {".png", ".jpg", ".jpeg", ".tif", ".tiff", ".bmp", ".gif"}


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

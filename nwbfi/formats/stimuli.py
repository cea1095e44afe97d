"""Stimulus images, to store beside a recording."""

import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from nwbfi.core.columns import Array
from nwbfi.core.errors import FileError, InputError
from nwbfi.formats.inflation import ARRAY_FLOOR, check_inflation, image_bytes
from nwbfi.formats.parts import reading

IMAGE_SUFFIXES = (".png", ".bmp", ".gif", ".jpg", ".jpeg", ".tif", ".tiff")


def open_image(path: Path) -> Any:
    """Open an image of one of the usual formats, unless its size is out of proportion."""
    from PIL import Image

    try:
        with warnings.catch_warnings(action="ignore", category=Image.DecompressionBombWarning):
            image = Image.open(path, formats=["PNG", "BMP", "GIF", "JPEG", "TIFF", "WEBP", "PPM"])
    except Image.DecompressionBombError as error:
        raise FileError(f"{path} is too large, beyond the limit: {error} Scale it down.") from None
    try:
        image_bytes(image, path)
    except FileError:
        image.close()
        raise
    return image


def read_images(paths: Sequence[Path]) -> dict[str, Array]:
    """Read image files, or the images in folders, by name, as rows x columns (x colours)."""
    images, unpacked, packed = {}, 0, 0
    for path in paths:
        files = [path]
        if path.is_dir():
            files = sorted(f for f in path.glob("[!.]*") if f.suffix.lower() in IMAGE_SUFFIXES)
        if not files or not path.exists():
            raise FileError(f"There is no image at {path}.")
        for file in files:
            if file.stem in images:
                raise InputError(f"Two images are named {file.stem!r}. Rename one.")
            with reading(file, "an image"), open_image(file) as image:
                unpacked, packed = unpacked + image_bytes(image, file), packed + file.stat().st_size
                check_inflation(
                    path, unpacked, 3 * packed, 2 * ARRAY_FLOOR, "Scale the images down."
                )
                plain = image.mode in ("L", "I", "I;16", "F", "RGB", "RGBA")
                mode = "L" if image.mode == "1" else "RGBA"
                images[file.stem] = np.array(image if plain else image.convert(mode))
    return images

"""Where each region of interest lies in its imaging plane."""

import math
import re

import numpy as np
import pandas as pd

from nwbfi.core.columns import Array
from nwbfi.core.errors import FileError
from nwbfi.nwb import chunks, tables
from nwbfi.nwb.nodes import Node, text, text_at

MOST_PIXELS = 300_000_000
"""Most values of image masks that are read unasked, and below, most of their stored bytes."""
MOST_BYTES = 32_000_000

IN_PIXELS = (
    "The imaging plane has no grid_spacing, so the ROIs' positions and distances are in pixels, "
    "not um."
)
_UNREAD = (
    "the image masks are large, so the ROIs' centres are worked out only on request. Ask with "
    '--units "array_x.notna()"'
)
_CENTROID = re.compile(r"(roi_?)?(centroids?|cent(er|re)s?)_[01]", re.IGNORECASE)
_MICRONS = {"meter": 1e6, "metre": 1e6, "m": 1e6, "millimeter": 1e3, "millimetre": 1e3, "mm": 1e3}
_MICRONS |= dict.fromkeys(["micrometer", "micrometre", "micron", "um", "\u00b5m", "\u03bcm"], 1.0)
_BLOCK = 2_000_000  # values of image masks in one read


def has_rois(group: Node) -> bool:
    """Tell a plane segmentation from other tables."""
    return any(name in group for name in ("image_mask", "pixel_mask", "voxel_mask"))


def _of_pixels(group: Node, name: str, path: str) -> Array:
    pixels, edges = np.asarray(group[name][()]), tables.bounds(group, name, path)
    parts = [pixels[field] for field in pixels.dtype.names] if pixels.dtype.names else pixels.T
    roi = np.repeat(np.arange(len(edges) - 1), np.diff(edges))
    weight = np.abs(np.asarray(parts[-1], float))
    total, x, y = (np.bincount(roi, weight * v, len(edges) - 1) for v in (1, parts[0], parts[1]))
    return np.column_stack([x, y]) / np.where(total > 0, total, np.nan)[:, None]


def _of_images(masks: Node) -> Array:
    step = max(1, _BLOCK // math.prod(masks.shape[1:]))
    spans = [(start, start + step) for start in range(0, masks.shape[0], step)]
    centres = []
    for block in chunks.read_spans(masks, spans):
        weight = np.fmax(np.abs(block), 0).reshape(*block.shape[:3], -1)  # ROIs x X x Y x Z
        along = [weight.sum(axis=others, dtype=float) for others in ((2, 3), (1, 3))]
        total = along[0].sum(axis=1)
        moments = np.column_stack([one @ np.arange(one.shape[1]) for one in along])
        centres.append(moments / np.where(total > 0, total, np.nan)[:, None])
    return np.concatenate(centres)


def _is_cheap(masks: Node) -> bool:
    stored = getattr(getattr(masks, "id", None), "get_storage_size", int)()
    return math.prod(masks.shape) <= MOST_PIXELS and stored <= MOST_BYTES


def _centres(group: Node, path: str, table: pd.DataFrame, asked: bool) -> Array | None:
    """Return each ROI's weighted centre in pixels, shape (ROIs, 2); None if it was not read."""
    for name in ("pixel_mask", "voxel_mask"):
        if group.get(name) is not None and group[name].shape[0]:
            return _of_pixels(group, name, path)
    masks = group.get("image_mask")
    usable = masks is not None and len(masks.shape) > 2 and masks.shape[0] == len(table)
    if usable and all(masks.shape) and (asked or _is_cheap(masks)):
        return _of_images(masks)
    stated = [name for name in table.select_dtypes("number") if _CENTROID.fullmatch(name)]
    return table[stated].to_numpy(float) if len(stated) == 2 else None


def _spacing(plane: Node) -> Array | None:
    """Return the um between pixels along x and y, if the plane states them."""
    stored = plane.get("grid_spacing")
    if stored is None:
        return None
    unit = text(stored.attrs.get("unit"), "meters").lower()
    factor = _MICRONS.get(unit) or _MICRONS.get(unit.removesuffix("s"))
    spacing = np.abs(np.ravel(stored[()]).astype(float))[:2]
    if factor is None or len(spacing) < 2 or not (spacing > 0).all():
        return None
    # NWB's default unit is metres, and is often left beside numbers in um.
    return spacing if factor == 1e6 and spacing.min() >= 0.01 else spacing * factor


def placed(group: Node, path: str, table: pd.DataFrame, asked: bool = False) -> pd.DataFrame:
    """Add to a table of ROIs their centres, as ``roi_x`` in pixels and ``array_x`` in um.

    Large image masks are read only if `asked`.
    """
    plane = group.get("imaging_plane") or {}
    columns: dict[str, object] = {"array": path.rpartition("/")[2]}
    if area := text_at(plane, "location"):
        columns["area"] = area
    attrs, why = dict(table.attrs), _UNREAD
    try:
        centres = _centres(group, path, table, asked)
    except FileError as error:
        centres, why = None, str(error).rstrip(".")
    if centres is None:
        unread = dict.fromkeys(["array_x", "array_y"], why)
        attrs["unreadable"] = attrs.get("unreadable", {}) | unread
    else:
        spacing = _spacing(plane)
        scaled = centres if spacing is None else centres * spacing
        columns |= {"roi_x": centres[:, 0], "roi_y": centres[:, 1]}
        columns |= {"array_x": scaled[:, 0], "array_y": scaled[:, 1]}
        if spacing is None and "array_x" not in table:
            attrs["caveats"] = {"array_x": IN_PIXELS}
    table = table.assign(**{name: one for name, one in columns.items() if name not in table})
    table.attrs = attrs
    return table

"""Numbers made small enough for a page."""

import base64
import json
from typing import Any

import matplotlib as mpl
import numpy as np
from numpy.typing import ArrayLike

from nwbfi.core.columns import Array

_CARRY = 255


def rounded(values: ArrayLike, digits: int = 3) -> Any:
    """Return numbers as lists, exact to `digits` of their range; None where there is none."""
    array = np.asarray(values, float)
    known = array[np.isfinite(array)]
    scale = (np.ptp(known) or np.abs(known).max() or 1) if known.size else 1
    decimals = digits - 1 - int(np.floor(np.log10(scale)))
    short = np.round(np.where(np.isfinite(array), array, 0), decimals)
    listed = short.astype(np.int64) if decimals <= 0 and scale < 1e15 else short
    return np.where(np.isfinite(array), listed.astype(object), np.array(None)).tolist()


def steps(positions: Array) -> str:
    """Write ascending whole numbers as their differences, in bytes. 255 carries over."""
    carried, rest = np.divmod(np.diff(positions, prepend=0), _CARRY)
    packed = np.full(len(rest) + carried.sum(), _CARRY, np.uint8)
    packed[np.cumsum(carried + 1) - 1] = rest
    return base64.b64encode(packed.tobytes()).decode()


def image(values: Array, low: float, high: float) -> dict[str, Any]:
    """Write (rows, columns) as bytes from `low` to `high`. 255 is a missing value."""
    scaled = np.clip((values - low) / ((high - low) or 1), 0, 1) * (_CARRY - 1)
    packed = np.where(np.isnan(scaled), _CARRY, np.round(scaled)).astype(np.uint8)
    return {
        "bytes": base64.b64encode(packed.tobytes()).decode(),
        "columns": values.shape[1],
        "range": [float(f"{end:.3g}") for end in (low, high)],
    }


def colour_map(name: str) -> list[str]:
    """Return a colour map as 64 colours."""
    return [mpl.colors.to_hex(colour) for colour in mpl.colormaps[name](np.linspace(0, 1, 64))]


def as_line(value: Any) -> str:
    """Write one line of JSON that holds no markup, and so can stand in a page as it is."""
    text = json.dumps(value, separators=(",", ":"), allow_nan=False)
    return text.replace("<", "\\u003c").replace(">", "\\u003e").replace("&", "\\u0026")

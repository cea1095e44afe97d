"""Whether a unit's maps hold a field: the strongest blob over places, sizes and spans of time."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nwbfi.core.columns import Array
from nwbfi.core.errors import InputError
from nwbfi.core.limits import check_size

_MOST_POSITIONS = 20_000
_SCALES = (0.8, 2.0)  # SDs of the smoothing, in steps, that are tried beside none


@dataclass(frozen=True)
class Grid:
    """The probed positions: a mask, shape (len(y), len(x)), over increasing x and y."""

    x: Array
    y: Array
    probed: Array

    def __post_init__(self) -> None:
        if min(len(self.x), len(self.y)) < 3 or self.probed.sum() < 9:
            raise InputError(
                "A field needs at least 9 positions, over 3 values each of x and y; got "
                f"{self.probed.sum()}, over {len(self.x)} and {len(self.y)}. For positions along a "
                "line, fit a Gaussian with tuning_fits or nwbfi tuning --model gaussian."
            )
        check_size("Merge neighbouring pixels.", _MOST_POSITIONS, positions=self.probed.sum())

    @cached_property
    def points(self) -> tuple[Array, Array]:
        """The x and y of each probed position, row by row."""
        rows, columns = np.nonzero(self.probed)
        return self.x[columns], self.y[rows]

    @cached_property
    def step(self) -> float:
        """The usual distance from a position to its nearest neighbour."""
        from scipy.spatial import KDTree

        places = np.column_stack(self.points)
        return float(np.median(KDTree(places).query(places, k=2)[0][:, 1]))

    def image(self, values: Array, fill: float = np.nan) -> Array:
        """Lay values at the probed positions, on their last axis, out as (..., len(y), len(x))."""
        if self.probed.all():
            return values.reshape(*values.shape[:-1], *self.probed.shape)
        image = np.full((*values.shape[:-1], *self.probed.shape), fill, values.dtype)
        image[..., self.probed] = values
        return image

    @cached_property
    def smoothers(self) -> list[tuple[Array, ...]]:
        """For each scale, the kernels along y and x, and what keeps a z-score's variance at 1."""
        found = []
        for scale in _SCALES:
            down, across = (
                np.exp(-0.5 * ((axis[:, None] - axis) / (scale * self.step)) ** 2)[:: round(scale)]
                for axis in (self.y, self.x)
            )
            norm = np.sqrt(np.maximum(down**2 @ self.probed @ across.T**2, 0.1))
            found.append(tuple(part.astype(np.float32) for part in (down, across.T, 1 / norm)))
        return found


def spans(n_bins: int) -> Array:
    """Return the runs of 1, 2, 4 ... and all time bins that are searched, as (runs, bins) masks."""
    widths = [2**power for power in range(n_bins.bit_length())] + [n_bins]
    runs = {
        (min(first, n_bins - width), width)
        for width in widths
        for first in range(0, n_bins, max(1, width // 2))
    }
    first, width = np.array(sorted(runs)).T[:, :, None]
    return (first <= np.arange(n_bins)) & (np.arange(n_bins) < first + width)


def strongest(z: Array, grid: Grid) -> Array:
    """Return the largest |z| in each of the `spans`, over places and smoothing scales.

    `z` has shape (..., spans, positions), and the result (..., spans).
    """
    best = np.abs(z).max(axis=-1)
    image = grid.image(z.astype(np.float32, copy=False), 0)
    for down, across, scale in grid.smoothers:
        smooth = (image.reshape(-1, len(grid.x)) @ across).reshape(*image.shape[:-1], -1)
        best = np.maximum(best, np.abs(down @ smooth * scale).max(axis=(-2, -1)))
    return best

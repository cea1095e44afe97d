"""Where units are, in a volume or on an array, and which of them are neighbours."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.spatial import KDTree

from nwbfi.core.checks.units import reach_of_neighbours
from nwbfi.core.columns import Array, numeric_column
from nwbfi.core.errors import InputError, listing
from nwbfi.core.responses import Responses
from nwbfi.core.result import Quantity

VOXEL = ["i", "j", "k"]
ELECTRODE = ["array_x", "array_y"]
PLACE_QUANTITIES = {
    **{name: Quantity("", f"Voxel index on axis {n + 1}, from 0") for n, name in enumerate(VOXEL)},
    **{name: Quantity("mm", f"{name} of the voxel's centre") for name in "xyz"},
    "array": Quantity("", "Name of the unit's array"),
    **{name: Quantity("um", "Position on the array") for name in ELECTRODE},
}


def places(responses: Responses) -> pd.DataFrame:
    """Return ``unit_id`` and whichever columns place the units."""
    known = [name for name in PLACE_QUANTITIES if name in responses.units]
    return responses.units[known].reset_index()


def placed(responses: Responses) -> tuple[Responses, list[str]]:
    """Keep the units that have a position, and name the columns that give it."""
    for axes in (VOXEL, ELECTRODE):
        if set(axes) <= set(responses.units):
            where = np.array([numeric_column(responses.units, name, "unit") for name in axes])
            return responses.drop_units(np.isnan(where).any(axis=0), "no position"), axes
    if why := responses.units.attrs.get("unreadable", {}).get(ELECTRODE[0]):
        raise InputError(f"The units have no positions: {why}.")
    raise InputError(
        "The units have no positions. They need the columns i, j and k (voxels) or array_x and "
        f"array_y (um), and have {listing(responses.units.columns)}. Convert with --map, or set "
        "them in responses.units."
    )


class Patch(NamedTuple):
    """One volume or array. `members` are its units' columns; all else counts within them.

    `pairs` and `together`, each 2 x n, list in both orders the neighbours, and the units that
    share a site (each unit with itself included).
    """

    members: Array
    site: Array
    pairs: Array
    together: Array

    @property
    def chance(self) -> float:
        """The share of the pairs of units at different sites that are neighbours."""
        return self.pairs.shape[1] / (len(self.site) ** 2 - self.together.shape[1])

    def shuffled(self, rng: np.random.Generator) -> Array:
        """Return an order of the members in which sites with equally many units swap places."""
        size = np.bincount(self.site)
        if size.max() == 1:
            return rng.permutation(len(self.site))
        order = np.empty_like(self.site)
        rank = rng.permutation(len(size))[self.site]
        order[np.lexsort((self.site, size[self.site]))] = np.lexsort((rank, size[self.site]))
        return order


def patches(units: pd.DataFrame, axes: list[str], pitch: float | None) -> list[Patch]:
    """Find the neighbours: sites within one step on every axis, so 26 in a volume and 8 on a grid.

    An array's step is `pitch`, or else the least distance between two of its electrodes, or
    the typical one if their positions were measured. ROIs are neighbours within twice the median
    distance to the nearest.
    """
    if pitch is not None and not (pitch > 0 and axes == ELECTRODE):
        raise InputError(f"pitch is a positive distance in um, for arrays only; got {pitch}.")
    position = units[axes].to_numpy(float)
    array = np.zeros(len(units), int)
    if axes == ELECTRODE and "array" in units:
        array = pd.factorize(units["array"], use_na_sentinel=False)[0]
    found = []
    for members in (np.flatnonzero(array == code) for code in range(array.max() + 1)):
        sites, site = np.unique(position[members], axis=0, return_inverse=True)
        if len(sites) < 3:
            continue
        tree = KDTree(sites)
        reach = 1.25
        if axes != VOXEL and "roi_x" in units:  # cells lie on no grid
            reach = 1.25 * pitch if pitch else 2 * np.median(tree.query(sites, 2)[0][:, 1])
        elif axes != VOXEL:
            reach = reach_of_neighbours(sites, pitch, tree.query(sites, 2, p=np.inf)[0][:, 1].min())
        near = tree.query_pairs(reach, p=np.inf, output_type="ndarray").T
        touching = sparse.csr_array((np.ones(near.shape[1]), near), shape=(len(sites),) * 2)
        at = sparse.eye_array(len(sites), format="csr")[site]
        pairs, together = (
            np.array((at @ link).nonzero(), np.uint32)
            for link in ((touching + touching.T) @ at.T, at.T)
        )
        if pairs.size:
            found.append(Patch(members, site, pairs, together))
    if not found:
        raise InputError(
            "Clustering needs units at three or more sites, some of them adjacent. Keep more "
            "units, use a mask whose voxels touch, or give the array's --pitch."
        )
    return found

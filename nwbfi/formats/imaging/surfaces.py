"""Voxel maps sampled between two cortical surfaces."""

import os
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from nwbfi.core.arguments import checked
from nwbfi.core.columns import Array
from nwbfi.core.errors import FileError, InputError, require
from nwbfi.core.result import Result

Surface = ArrayLike | str | os.PathLike[str]


@checked
def sample_surface(
    result: Result, white: Surface, pial: Surface, *, depths: Sequence[float] = (0.4, 0.5, 0.6)
) -> pd.DataFrame:
    """Look up a voxel map at some depths of the cortex, under each vertex of its surfaces.

    At depth d, a vertex takes the voxel nearest to ``affine^-1 (white + d (pial - white))``
    (Goncalves et al. 2015). Middle depths keep clear of the large veins on the pial surface.

    Parameters
    ----------
    result : Result
        From `preference_map` or `tuning_templates`, on responses from `read_bold`.
    white, pial : array_like, shape (vertices, 3), or path
        The same vertices on both surfaces, or GIFTI files of them, in the millimetres of the runs'
        affine. FreeSurfer's own coordinates differ: convert with ``mris_convert --to-scanner``.
    depths : sequence of float
        From 0 at the white matter to 1 at the pial surface.

    Returns
    -------
    DataFrame
        A row per ``vertex`` and ``depth`` that lies in an analysed voxel, with that voxel's row of
        ``result.table``.

    Examples
    --------
    >>> import nwbfi
    >>> voxels = nwbfi.preference_map(nwbfi.simulate_columns((4, 4, 5)), "disparity")
    >>> rows = nwbfi.sample_surface(voxels, [[1, 2, 0]], [[1, 2, 4]], depths=[0.25, 0.75])
    >>> rows.k.tolist()
    [1, 3]
    """
    table, source = result.table, result.provenance.source
    if not ({"i", "j", "k"} <= set(table) and "affine" in source):
        raise InputError(
            f"This {result.kind} has no voxels. Use a map of responses from read_bold."
        )
    inner, outer, levels = _vertices(white, "white"), _vertices(pial, "pial"), np.ravel(depths)
    if inner.shape != outer.shape:
        raise InputError(
            f"white has {len(inner):,} vertices and pial {len(outer):,}. Give the two surfaces of "
            "one hemisphere."
        )
    if not (levels.size and np.all((levels >= 0) & (levels <= 1))):
        raise InputError(f"depths are fractions from 0 to 1; got {list(depths)}.")
    points = inner[:, None] + levels[:, None] * (outer - inner)[:, None]  # vertices x depths x 3
    inverse = np.linalg.inv(source["affine"])
    nearest = np.floor(points @ inverse[:3, :3].T + inverse[:3, 3] + 0.5).astype(np.int64)
    places = pd.DataFrame(nearest.reshape(-1, 3), columns=["i", "j", "k"])
    places.insert(0, "vertex", np.repeat(np.arange(len(inner)), len(levels)))
    places.insert(1, "depth", np.tile(levels, len(inner)))
    found = places.merge(table, on=["i", "j", "k"])
    if found.empty:
        raise InputError(
            "No vertex lies in an analysed voxel. Give the surfaces in the space of the runs, and "
            "of the hemisphere that the mask is in."
        )
    return found


def _vertices(surface: Surface, name: str) -> Array:
    if isinstance(surface, str | os.PathLike):
        nibabel, path = require("nibabel", "fmri"), Path(surface).expanduser()
        try:
            surface = nibabel.load(path).agg_data("pointset")
        except Exception as error:  # each layer of XML, base64 and zlib has its own
            raise FileError(f"{path} cannot be read as a GIFTI surface ({error}).") from None
    points = np.asarray(surface, float)
    if points.ndim != 2 or points.shape[1] != 3 or not np.isfinite(points).all():
        raise InputError(f"{name} must hold the x, y and z of each vertex; got {points.shape}.")
    return points

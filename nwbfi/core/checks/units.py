"""Checks of the units table: labels that say noise, and the unit of the positions."""

import re

import numpy as np
import pandas as pd

from nwbfi.core.checks.registry import is_on, report
from nwbfi.core.checks.wording import named, term
from nwbfi.core.columns import Array
from nwbfi.core.errors import show

AXES = ["array_x", "array_y", "array_z"]
MICROMETRES = {"um": 1.0, "mm": 1e3, "m": 1e6}
POSITION_UNIT = "position_unit"
"""The key in a units table's ``attrs`` of the unit that its positions were converted from."""

_WORDS = {"m": "metres", "mm": "millimetres"}
_NOISE = re.compile(r"\s*(noise|noisy|art[ei]facts?|junk|garbage|bad|rejected)\s*", re.IGNORECASE)
_NOISE_FLAG = re.compile(r"(is_?)?(noise|art[ei]fact)(_?(unit|cluster))?", re.IGNORECASE)


def _noise_labels(name: str, values: pd.Series) -> list[object]:
    if not pd.api.types.is_numeric_dtype(values):
        return [one for one in values.dropna().astype(str).unique() if _NOISE.fullmatch(one)]
    if _NOISE_FLAG.fullmatch(name) and values.dropna().isin([0, 1]).all():
        return [True if values.dtype == bool else 1]
    return [0] if name == "phy_annotations" else []  # Phy's own code


def check_noise_labels(units: pd.DataFrame, query: str | None = None) -> None:
    """Report units that are labelled as noise, unless the query that chose them names the label."""
    if not is_on("noise_units"):
        return
    labelled, conditions, causes = np.zeros(len(units), bool), [], []
    for name, values in units.items():
        labels = _noise_labels(str(name), values)
        rows = values.isin(labels).to_numpy() if labels else labelled
        if (rows & ~labelled).any() and not re.search(rf"\b{re.escape(str(name))}\b", query or ""):
            labelled = labelled | rows
            conditions += [f"{term(str(name))} != {show(label)}" for label in labels]
            causes.append(repr(name))
    if conditions:
        report(
            "noise_units",
            f"The file labels {named('unit', units.index[labelled])} as noise, in "
            f'{" and ".join(causes)}. Leave them out with --units "{" and ".join(conditions)}".',
        )


def _nearest(positions: Array) -> tuple[float, float] | None:
    """Return the typical distance from a site to the next, and the extent of all."""
    sites = np.unique(positions[np.isfinite(positions).all(axis=1)], axis=0)
    if len(sites) < 2:
        return None
    some = sites[:: 1 + len(sites) // 32]
    distances = np.linalg.norm(some[:, None] - sites, axis=2)
    return float(np.median(np.sort(distances, axis=1)[:, 1])), float(np.ptp(sites, axis=0).max())


def likely_unit(positions: Array) -> str | None:
    """Tell the unit of positions, shape (sites, axes), from their spacing; None if in doubt.

    No electrodes are under 5 um apart, and those of one array are not 5 mm apart.
    """
    spacing, extent = _nearest(positions) or (np.inf, np.inf)
    known = positions[np.isfinite(positions)]
    if spacing >= 5:
        return "um"
    if spacing < 0.005 and extent < 0.2:
        return "m"
    if np.array_equal(known, np.rint(known)):  # the rows and columns of a grid
        return None
    return "mm" if 0.2 <= extent < 200 or 0.015 <= spacing < extent < 200 else None


def in_unit(units: pd.DataFrame, stated: str | None) -> pd.DataFrame:
    """Take the stored positions to be in a stated unit, whatever was made of them on reading."""
    if stated is None and not is_on("position_unit"):
        stated = "um"
    if stated is None:
        return units
    factor = MICROMETRES[stated] / MICROMETRES[units.attrs.get(POSITION_UNIT, "um")]
    units = units.assign(**{name: units[name] * factor for name in AXES if name in units})
    units.attrs[POSITION_UNIT] = "um"
    return units


def check_positions(units: pd.DataFrame) -> None:
    """Report positions that were converted to micrometres, or that are too close to be in them."""
    positions = units.filter(AXES).select_dtypes("number").to_numpy(float)
    if not is_on("position_unit") or positions.shape[1] < 2 or "roi_x" in units:
        return
    if (found := _nearest(positions)) is None:
        return
    if (unit := units.attrs.get(POSITION_UNIT, "um")) != "um":
        report(
            "position_unit",
            f"The electrodes are stored {found[0] / MICROMETRES[unit]:.3g} apart, and no array is "
            f"so small in um. Their positions were read as {_WORDS[unit]}; state another unit as "
            "in --position-unit um.",
        )
    elif found[0] < 5 and found[1] < 200:
        unit = likely_unit(positions) or "mm"
        report(
            "position_unit",
            f"The electrodes are {found[0]:.3g} um apart, and no array is so small. They may be "
            "in metres or millimetres, or be rows and columns: state the unit as in "
            f"--position-unit {unit}, or set array_x and array_y.",
        )


def reach_of_neighbours(sites: Array, pitch: float | None, least: float) -> float:
    """Return how far apart, on either axis, the sites of adjacent electrodes can be.

    On an exact grid that is a little over the `least` distance. Measured positions scatter about
    their grid, and then it is halfway to the next row.
    """
    distances = np.linalg.norm(sites[:: 1 + len(sites) // 200, None] - sites, axis=2)
    nearest = np.sort(distances, axis=1)[:, 1]
    # On a grid, whichever way it lies, many sites have exactly the same distance to the next.
    alike = np.isclose(nearest[:, None], nearest, rtol=1e-4).sum(axis=1).max()
    if not is_on("measured_positions") or len(sites) < 9 or alike > max(4, 0.2 * len(nearest)):
        return 1.25 * (pitch or least)
    if pitch is None:
        pitch = float(np.median(nearest))
        for _ in range(4):
            pitch = float(np.median(distances[(distances > 0) & (distances < 1.25 * pitch)]))
        report(
            "measured_positions",
            "The electrodes are not on an exact grid, as with measured positions. Their spacing "
            f"was taken to be {pitch:.0f} um; state it as in --pitch {pitch:.0f}.",
        )
    return 1.5 * pitch

"""From each unit's maps to the result: its field, its latency, and the population's field."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from nwbfi.analysis.receptive_fields import gaussian
from nwbfi.analysis.receptive_fields.detection import Grid
from nwbfi.core.columns import Array
from nwbfi.core.errors import InputError, check_choice, plural
from nwbfi.core.limits import check_count
from nwbfi.core.progress import progress
from nwbfi.core.result import Provenance, Quantity, Result, interval_quantities
from nwbfi.numerics.multiple import q_quantity, q_values
from nwbfi.numerics.resampling import generator, percentile_interval

_PLACES = ["array", "array_x", "array_y"]
_LAST = ["area", "latency", "r2", "p_value"]  # where a printed table shows them
_UNRESOLVED = ["sigma_major", "sigma_minor", "angle", "area", "amplitude"]


@dataclass(frozen=True)
class Options:
    """What both ways of mapping let the user choose."""

    model: str
    n_permutations: int
    max_p: float
    n_bootstrap: int
    confidence: float
    seed: int

    def __post_init__(self) -> None:
        check_choice("model", self.model, ["ellipse", "round"])
        check_count("n_permutations", self.n_permutations, least=1)
        check_count("n_bootstrap", self.n_bootstrap, most=100_000)
        generator(self.seed)
        if not 1 / (1 + self.n_permutations) <= self.max_p <= 1:
            raise InputError(
                f"max_p must be from {1 / (1 + self.n_permutations):.3g}, the least p-value that "
                f"{self.n_permutations:,} permutations can give, to 1; got {self.max_p}."
            )


class Mapped(NamedTuple):
    """What the mapping found for each unit. Positions are those that the grid has probed."""

    grid: Grid
    units: pd.DataFrame
    by_time: Array  # units x bins x positions
    bin_edges: Array | None
    span: Array  # units x bins: true for the bins that make the map
    maps: Array  # units x positions
    weights: Array  # units x positions: the relative precision of the map
    z: Array  # units x positions
    p_value: Array
    resample: Callable[[int, Array], Array]  # a unit's row and fit -> maps, draws x positions
    unit: str  # of the maps
    position_unit: str


def describe_fields(mapped: Mapped, options: Options, how: str, made: Provenance) -> Result:
    """Fit the units that have a field, and assemble the result."""
    grid, ids = mapped.grid, mapped.units.index
    has_field = (mapped.p_value <= options.max_p) & (np.nanvar(mapped.maps, axis=1) > 0)
    rows, table = np.flatnonzero(has_field), pd.DataFrame({"unit_id": ids, "has_field": has_field})
    fits = gaussian.Gaussians(np.empty((0, 7)), np.empty(0, bool), np.empty(0, bool))
    if rows.size:
        elliptical = options.model == "ellipse"
        fits = gaussian.fit_gaussians(grid, mapped.maps[rows], mapped.weights[rows], elliptical)
    found = pd.DataFrame(gaussian.geometry(fits.parameters), rows)
    found["r2"] = gaussian.explained(grid, fits.parameters, mapped.maps[rows])
    peak = np.nanargmax(np.sign(found[["amplitude"]].to_numpy()) * mapped.z[rows], axis=1)
    found["peak_x"], found["peak_y"] = (axis[peak] for axis in grid.points)
    found["peak"], found["peak_z"] = mapped.maps[rows, peak], mapped.z[rows, peak]
    arrays = {"x": grid.x, "y": grid.y, "map": grid.image(mapped.maps)}
    found["latency"], edges = np.nan, mapped.bin_edges
    if mapped.by_time.shape[1] > 1:
        course = np.full(mapped.by_time.shape[:2], np.nan)
        course[rows] = _time_courses(mapped, rows, fits.parameters)
        arrays |= {"map_by_time": grid.image(mapped.by_time), "time_course": course}
        if edges is not None:
            arrays["time"] = (edges[1:] + edges[:-1]) / 2
            signed = course[rows] * np.sign(found[["amplitude"]].to_numpy())
            found["latency"] = arrays["time"][signed.argmax(axis=1)]
    if options.n_bootstrap:
        found = found.join(_intervals(mapped, rows, fits, options))
    table = table.join(found).assign(p_value=mapped.p_value, q_value=q_values(mapped.p_value))
    table["resolved"] = np.isin(table.index, rows[fits.resolved])
    table["on_bound"] = np.isin(table.index, rows[fits.on_bound])
    if edges is not None:
        table["map_start"] = edges[mapped.span.argmax(axis=1)]
        table["map_stop"] = edges[len(edges) - 1 - mapped.span[:, ::-1].argmax(axis=1)]
    table = table.join(mapped.units.filter(_PLACES).reset_index(drop=True))
    table = table[[*table.columns.drop(_LAST), *_LAST]]
    tables = {}
    if rows.size:
        tables["aggregate"], arrays["aggregate_map"] = _aggregate(mapped, table.loc[rows], options)
    small = f" ({(~fits.resolved).sum()} too small for the probes)" * (not fits.resolved.all())
    return Result(
        "receptive_fields",
        table,
        _quantities(mapped.unit, mapped.position_unit),
        tables=tables,
        arrays=arrays,
        summary=(
            f"A field at p <= {options.max_p:g} in {len(rows)} of {plural(len(ids), 'unit')}"
            f"{small}." + " The others have no centre or size." * (len(rows) < len(ids))
        ),
        method=(
            f"{how} A field was accepted where the largest z-score over positions, smoothing "
            f"scales and spans of time had p <= {options.max_p:g} in {options.n_permutations:,} "
            f"permutations, and was fitted with a two-dimensional Gaussian ({options.model}) and "
            "a baseline."
        ),
        provenance=made,
    )


def _time_courses(mapped: Mapped, rows: Array, parameters: Array) -> Array:
    """Return the amplitude of each unit's Gaussian in each time bin, by least squares."""
    bump, weights = gaussian.surface(mapped.grid, parameters)[1][1], mapped.weights[rows]
    bump = bump - (weights * bump).sum(axis=1, keepdims=True) / weights.sum(axis=1, keepdims=True)
    projected = np.einsum("ubp,up->ub", np.nan_to_num(mapped.by_time[rows]), weights * bump)
    return projected / (weights * bump**2).sum(axis=1, keepdims=True)


def _intervals(
    mapped: Mapped, rows: Array, fits: gaussian.Gaussians, options: Options
) -> pd.DataFrame:
    names = list(gaussian.geometry(fits.parameters))
    columns = [f"{name}_{end}" for name in names for end in ("low", "high")]
    table = pd.DataFrame(np.nan, rows, columns)
    with progress("Bootstrap", len(rows)) as advance:
        for row, best, resolved in zip(rows, fits.parameters, fits.resolved, strict=True):
            maps = mapped.resample(row, gaussian.surface(mapped.grid, best[None])[0][0])
            elliptical = resolved and options.model == "ellipse"
            refits = gaussian.refit(mapped.grid, best, maps, mapped.weights[row], elliptical)
            draws = pd.DataFrame(gaussian.geometry(refits))
            angle = gaussian.geometry(best[None])["angle"][0]
            draws["angle"] = angle + (draws["angle"] - angle + 90) % 180 - 90
            if not resolved:
                draws[_UNRESOLVED] = np.nan
            ends = percentile_interval(draws.to_numpy(), options.confidence)
            table.loc[row] = np.column_stack(ends).ravel()
            advance(1)
    return table


def _aggregate(
    mapped: Mapped, fields: pd.DataFrame, options: Options
) -> tuple[pd.DataFrame, Array]:
    """Average each array's maps, scaled from baseline to peak, and fit a Gaussian to that."""
    baseline, peak = (fields[[name]].to_numpy() for name in ("baseline", "peak"))
    scaled = pd.DataFrame((mapped.maps[fields.index] - baseline) / (peak - baseline), fields.index)
    arrays = fields["array"].fillna("") if "array" in fields else np.full(len(fields), "all")
    groups = scaled.groupby(arrays)
    maps, sizes = groups.mean().to_numpy(), groups.size()
    fits = gaussian.fit_gaussians(mapped.grid, maps, np.ones(maps.shape), options.model != "round")
    shape = gaussian.geometry(fits.parameters)
    del shape["amplitude"], shape["baseline"]
    table = pd.DataFrame({"array": sizes.index, "n_units": sizes.to_numpy()} | shape)
    table["r2"], table["resolved"] = gaussian.explained(mapped.grid, fits[0], maps), fits.resolved
    return table, mapped.grid.image(maps)


def _quantities(unit: str, place: str) -> dict[str, Quantity]:
    fitted = {
        "center_x": Quantity(place, "Horizontal position of the centre"),
        "center_y": Quantity(place, "Vertical position of the centre"),
        "sigma_major": Quantity(place, "SD along the long axis; an upper limit unless resolved"),
        "sigma_minor": Quantity(place, "SD along the short axis; an upper limit unless resolved"),
        "angle": Quantity("deg", "Direction of the long axis, from +x toward +y; NaN if round"),
        "area": Quantity(place and f"{place}^2", "Area above half the amplitude"),
        "eccentricity": Quantity(place, "Distance of the centre from the origin"),
        "amplitude": Quantity(unit, "Height of the Gaussian; negative for suppression"),
        "baseline": Quantity(unit, "Level of the map away from the field"),
    }
    others = {
        "has_field": Quantity("", "Whether p_value is at most max_p; if not, the fit is NaN"),
        "p_value": Quantity("", "Permutation p-value against no field"),
        "q_value": q_quantity(family="the units"),
        "r2": Quantity("", "Share of the map's variance that the Gaussian explains"),
        "peak_x": Quantity(place, "Horizontal position of the most telling probe"),
        "peak_y": Quantity(place, "Vertical position of the most telling probe"),
        "peak": Quantity(unit, "The map at that probe"),
        "peak_z": Quantity("", "Its z-score"),
        "latency": Quantity("s", "Middle of the time bin where the field is strongest"),
        "resolved": Quantity(
            "", "Whether the field is wide enough for the probes to show its size"
        ),
        "on_bound": Quantity("", "Whether the centre is at the map's edge, or a width at a limit"),
        "map_start": Quantity("s", "Start of the span of time that the map is of"),
        "map_stop": Quantity("s", "End of the span of time that the map is of"),
        "array": Quantity("", "The electrode array"),
        "array_x": Quantity("um", "Horizontal position on the array"),
        "array_y": Quantity("um", "Vertical position on the array"),
        "x": Quantity(place, "Position of each column of the maps"),
        "y": Quantity(place, "Position of each row of the maps"),
        "time": Quantity("s", "Middle of each time bin"),
        "map": Quantity(unit, "Each unit's map, units x y x x; NaN where nothing was shown"),
        "map_by_time": Quantity(unit, "The maps in each time bin, units x bins x y x x"),
        "time_course": Quantity(unit, "Amplitude of the field in each time bin, units x bins"),
        "aggregate_map": Quantity("", "Mean map, from baseline 0 to peak 1, arrays x y x x"),
    }
    return interval_quantities(fitted) | others

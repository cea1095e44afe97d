"""Responses as an xarray DataArray."""

from typing import Any

from nwbfi.core.errors import InputError, require
from nwbfi.core.responses import Responses


def to_xarray(responses: Responses) -> Any:
    """Return responses as a labelled array.

    Parameters
    ----------
    responses : Responses

    Returns
    -------
    xarray.DataArray, shape (trial, unit, bin)
        A copy of ``responses.values``, with their unit in ``attrs["units"]``. The ids label
        ``trial`` and ``unit``, and each column is a further coordinate; one whose name is taken
        gets ``trial_`` or ``unit_`` before it. Where they are known, ``bin_start``, ``bin_stop``
        and ``duration`` are in seconds.

    Examples
    --------
    >>> import nwbfi
    >>> responses = nwbfi.Responses([[1, 4], [3, 8], [5, 0]], {"side": ["a", "a", "b"]})
    >>> nwbfi.to_xarray(responses).groupby("side").mean().sel(side="a").values.ravel()
    array([2., 6.])
    """
    xarray = require("xarray", "bridges")
    if not isinstance(responses, Responses):
        raise InputError(f"responses must be Responses; got a {type(responses).__name__}.")
    tables = {"trial": responses.trials, "unit": responses.units}
    coords: dict[str, Any] = {axis: (axis, rows.index.to_numpy()) for axis, rows in tables.items()}
    coords["bin"] = ("bin", range(responses.values.shape[2]))
    seconds = {"units": "s"}
    if responses.bin_edges is not None:
        coords["bin_start"] = ("bin", responses.bin_edges[:-1], seconds)
        coords["bin_stop"] = ("bin", responses.bin_edges[1:], seconds)
    if responses.durations is not None:
        coords["duration"] = (("trial", "bin"), responses.durations.copy(), seconds)
    for axis, rows in tables.items():
        for column, values in rows.items():
            name = str(column)
            while name in coords:
                name = f"{axis}_{name}"
            coords[name] = (axis, values.to_numpy(copy=True))
    return xarray.DataArray(
        responses.values.copy(),
        coords,
        dims=("trial", "unit", "bin"),
        name="responses",
        attrs={"units": responses.value_unit},
    )

"""The small charts of one unit, from stored results, in the form that ``charts.js`` draws.

A chart has a ``title``, the labels ``x`` and ``y``, and ``marks``. A maker yields each unit's id
with a chart.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import matplotlib as mpl
import numpy as np
import pandas as pd

from nwbfi.core.columns import Array
from nwbfi.core.result import Result, own_tables
from nwbfi.figures import style
from nwbfi.nwb.waveforms import Waveform
from nwbfi.report import outline
from nwbfi.report.browser.packing import image, rounded

Chart = dict[str, Any]
Charts = Iterator[tuple[Any, Chart]]

_MOST_SERIES = 12
_MOST_POINTS = 400  # of all series in one chart
_HALF_HEIGHT = np.sqrt(2 * np.log(2))  # a Gaussian's half width there, in SDs


def hex_colours(count: int) -> list[str]:
    """Return the colours that figures give to so many series."""
    return [mpl.colors.to_hex(colour) for colour in style.colours(count)]


def mark(kind: str, x: Any, y: Any, error: Any = None, **look: Any) -> Chart:
    """Return a "line", "points", "both" or "steps", perhaps with a symmetric error."""
    made = {"kind": kind, "x": rounded(x, 4), "y": rounded(y), **look}
    return made if error is None else made | {"error": rounded(error, 2)}


def _by_unit(table: pd.DataFrame, names: list[str]) -> Iterator[tuple[Any, dict[str, Array]]]:
    """Yield each unit's rows as arrays, which is far quicker than a table for each."""
    arrays = {name: table[name].to_numpy() for name in names}
    for unit, rows in table.groupby("unit_id", sort=False).indices.items():
        yield unit, {name: values[rows] for name, values in arrays.items()}


def _means(result: Result, table: pd.DataFrame, x: Any, by: list[str], kind: str) -> Charts:
    """Chart ``mean_rate`` against `x`, with a series for each combination of `by`."""
    codes = table.groupby(by).ngroup() if by else pd.Series(0, table.index)
    keys = table[by].assign(code=codes).drop_duplicates("code").sort_values("code")[by]
    names = [", ".join(map(str, key)) for key in keys.to_numpy(object)]
    if len(names) > _MOST_SERIES or len(table) > _MOST_POINTS * table["unit_id"].nunique():
        return
    looks = [{"name": n, "colour": c} for n, c in zip(names, hex_colours(len(names)), strict=True)]
    table = table[["unit_id", "mean_rate", "rate_se"]].assign(x=x, code=codes)
    for unit, own in _by_unit(table, ["x", "mean_rate", "rate_se", "code"]):
        parts = [own["code"] == code for code in range(len(looks))]
        marks = [
            mark(kind, own["x"][at], own["mean_rate"][at], own["rate_se"][at], **look)
            for at, look in zip(parts, looks, strict=True)
        ]
        counted = (
            "spikes" in result.quantities["mean_rate"].unit and not (own["mean_rate"] < 0).any()
        )
        label = style.label(result, "mean_rate", "Mean ± SE")
        yield unit, {"y": label, "marks": marks, "fromZero": bool(counted)}


def _tuning(result: Result) -> Charts:
    tables, (first, *others) = own_tables(result), result.provenance.parameters["stimulus"]
    table = tables.get("whole_window", tables[""])
    x, more, kind = table[first], {}, "both"
    if not pd.api.types.is_numeric_dtype(x) or x.dtype == bool:
        codes, names = pd.factorize(x, sort=True)
        x, more, kind = codes, {"ticks": [str(name) for name in names]}, "points"
    for unit, chart in _means(result, table, x, others, kind):
        yield unit, chart | {"title": f"Tuning to {first}", "x": first, **more}


def _psth(result: Result) -> Charts:
    table, by = own_tables(result)[""], result.provenance.parameters["stimulus"]
    for unit, chart in _means(result, table, style.bin_centres(table)[0], by, "line"):
        yield unit, chart | {"title": "Time course", "x": style.time_label(result)}


def _fits(result: Result) -> Charts:
    tables, options = own_tables(result), result.provenance.parameters
    columns = ["stimulus", "mean_rate", "rate_se"]
    means = dict(_by_unit(tables["means"], columns)) if "means" in tables else {}
    for row, fit in enumerate(tables[""].to_dict("records")):
        x, curve = (result.arrays[name][row][::2] for name in ("curve_stimulus", "curve"))
        marks = [mark("line", x, curve)]
        if fit["unit_id"] in means:
            marks.append(mark("points", *means[fit["unit_id"]].values(), colour="#000000"))
        note = f"R² {fit['r2']:.2f}" if "r2" in fit else ""
        yield (
            fit["unit_id"],
            {
                "title": f"Tuning to {options['stimulus']}, with its {options['model']} fit",
                "x": options["stimulus"],
                "y": style.label(result, "curve", "Mean ± SE"),
                "marks": marks,
                "note": note + ("" if fit.get("identifiable", True) else "; not identifiable"),
            },
        )


def _fields(result: Result) -> Charts:
    options, x, y = result.provenance.parameters, result.arrays["x"], result.arrays["y"]
    for field, values in zip(
        own_tables(result)[""].to_dict("records"), result.arrays["map"], strict=True
    ):
        known = values[np.isfinite(values)]
        if not known.size:
            continue
        signed, reach = "movie" in options, np.abs(known).max()
        ends = (-reach, reach) if signed else (known.min(), known.max())
        drawn = {"kind": "map", "x": rounded(x, 4), "y": rounded(y, 4), **image(values, *ends)}
        marks = [drawn | {"colours": "signed" if signed else "ordered"}]
        if field["has_field"]:
            turn, angle = np.linspace(0, 2 * np.pi, 25), np.radians(np.nan_to_num(field["angle"]))
            ring = field["sigma_major"] * np.cos(turn) + 1j * field["sigma_minor"] * np.sin(turn)
            ring = _HALF_HEIGHT * ring * np.exp(1j * angle)
            outline_at = field["center_x"] + ring.real, field["center_y"] + ring.imag
            marks.append(mark("line", *outline_at, colour="#000000" if signed else "#ffffff"))
        found = "Outlined at half height" if field["has_field"] else "No field"
        yield (
            field["unit_id"],
            {
                "title": "Receptive field",
                **{axis: style.label(result, axis, options.get(axis, axis)) for axis in "xy"},
                "marks": marks,
                "scale": result.quantities["map"].unit,
                "note": f"{found}; p = {field['p_value']:.2g}",
            },
        )


def choice_charts(
    options: Mapping[str, Any], units: Any, arrays: Mapping[str, Array], axis: Any
) -> Charts:
    """Chart the histograms by choice. `axis` is the Quantity of their edges."""
    label = axis.description + (f" ({axis.unit})" if axis.unit else "")
    for unit, edges, counts in zip(
        units, arrays["choice_edges"], arrays["choice_counts"], strict=True
    ):
        marks = [
            mark("steps", edges, own, name=f"{options['choice']} {name}", colour=colour)
            for name, own, colour in zip(options["between"], counts, style.COLOURS, strict=False)
        ]
        yield unit, {"title": "Responses by choice", "x": label, "y": "Trials", "marks": marks}


def _choices(result: Result) -> Charts:
    if "choice_counts" in result.arrays:
        made, axis = result.provenance, result.quantities["choice_edges"]
        yield from choice_charts(made.parameters, made.unit_ids, result.arrays, axis)


def _neurometric(result: Result) -> Charts:
    levels = own_tables(result)["levels"]
    levels = levels[levels["n_bins"] == levels["n_bins"].max()]
    for unit, own in _by_unit(levels, ["level", "accuracy"]):
        yield (
            unit,
            {
                "title": "Neurometric function",
                "x": f"Strength ({result.provenance.parameters['stimulus']})",
                "y": "Proportion correct",
                "marks": [mark("both", own["level"], own["accuracy"])],
            },
        )


def _shapes(result: Result) -> Charts:
    for row, unit in enumerate(own_tables(result)[""]["unit_id"]):
        marks = [
            mark("points", result.arrays["observed"][row], result.arrays[f"{name}_predicted"][row])
            | {"name": name.upper(), "colour": colour}
            for name, colour in [("apc", style.BLUE), ("icl", style.ORANGE)]
        ]
        x, y = (style.label(result, "observed", text) for text in ("Observed", "Predicted"))
        yield unit, {"title": "Shape models, on held-out stimuli", "x": x, "y": y, "marks": marks}


_MAKERS: dict[str, Callable[[Result], Charts]] = {
    "psth": _psth,
    "receptive_fields": _fields,
    "tuning_curves": _tuning,
    "tuning_fits": _fits,
    "shape_selectivity": _shapes,
    "neurometric_functions": _neurometric,
    "choice_probability": _choices,
}


def of_results(results: Mapping[str, Result]) -> dict[Any, list[Chart]]:
    """Return each unit's charts, in the order of the report's sections."""
    charts = defaultdict(list)
    for name, result in outline.in_order(results).items():
        try:
            made = list(_MAKERS[result.kind](result)) if result.kind in _MAKERS else []
        except (KeyError, ValueError, TypeError):  # made by hand, as its section says
            continue
        for unit, chart in made:
            title = chart["title"] + ("" if name == result.kind else f": {name}")
            charts[unit].append(chart | {"title": title})
    return charts


def of_waveform(waveform: Waveform) -> Chart:
    """Chart a mean waveform, in microvolts where its values can be volts."""
    in_volts = waveform.unit.lower() in ("v", "volt", "volts")
    small = np.nanmax(np.abs(waveform.mean)) < 0.1  # the schema says volts whatever was stored
    scale, unit = (1e6, "µV") if in_volts and small else (1, "" if in_volts else waveform.unit)
    timed = waveform.rate > 0
    x = np.arange(len(waveform.mean)) * (1000 / waveform.rate if timed else 1)
    spread = None if waveform.sd is None else scale * waveform.sd
    return {
        "title": "Waveform, on its largest channel",
        "x": "Time (ms)" if timed else "Sample",
        "y": f"Mean{'' if spread is None else ' ± SD'} ({unit or 'as stored'})",
        "marks": [mark("line", x, scale * waveform.mean, spread)],
    }

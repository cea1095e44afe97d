"""The pooling model: heat maps over pool sizes, the weightings compared, and the weights."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize
from matplotlib.ticker import FormatStrFormatter, LogLocator, NullFormatter

from nwbfi.core.result import Result
from nwbfi.figures import style, thresholds

TITLE = "Pooling model"
CAPTION = (
    "The model's threshold, and its fit to the measurements, for each pool size and window (a "
    "star marks the best); threshold and choice probability against pool size for each weighting; "
    "and each neuron's simulated choice probability against its d'."
)

NOTE = (
    "The weighting of the maps and of the neurons, and the window of the curves, were picked as "
    "those of the best pool: the best fit, or else the lowest threshold."
)

_MOST_WINDOWS = 6


def panels(result: Result, unit_ids: list[Any] | None) -> list[style.Panel]:
    """Return the best weighting's maps (or the first's), and curves through the best pool."""
    grid = result.table
    fitted = "best" in result.tables
    best = result.tables["best"].iloc[0] if fitted else grid.loc[grid["threshold"].idxmin()]
    own = grid[grid["weighting"] == best["weighting"]]
    sizes = [name for name in grid if name.startswith("n_units[")] or ["n_units"]
    time = thresholds.window_axis(grid)[0]
    found: list[style.Panel] = []
    for measure in ["goodness_of_fit"] * fitted + ["threshold"]:
        if len(sizes) == 1:
            if own[time].nunique() > 1:
                found.append(partial(_map, result, own, own, measure, [sizes[0], time], best))
            continue
        # Classes beyond the first two are held at the best pool's sizes.
        plane = own[(own[sizes[2:]] == best[sizes[2:]]).all(axis=1)]
        stops = plane[time].unique()
        for stop in stops[
            np.unique(np.linspace(0, len(stops) - 1, _MOST_WINDOWS).round().astype(int))
        ]:
            found.append(
                partial(_map, result, plane, plane[plane[time] == stop], measure, sizes[:2], best)
            )
    window = grid[grid[time] == best[time]]
    equal = window[window[sizes].nunique(axis=1) == 1]
    along = equal if len(equal) else window.groupby(["weighting", sizes[0]], sort=False).tail(1)
    cp = sizes[0].replace("n_units", "cp", 1)
    found += [partial(_against_size, result, along, name) for name in ("threshold", cp)]
    if fitted:
        found.insert(0 if len(found) == 2 else len(found), partial(_weightings, result))
    return [*found, partial(_neurons, result, best)]


def _map(
    result: Result,
    every: pd.DataFrame,
    rows: pd.DataFrame,
    measure: str,
    axes: list[str],
    best: pd.Series,
    ax: Axes,
) -> None:
    values = rows.pivot(index=axes[1], columns=axes[0], values=measure)
    time, time_label = thresholds.window_axis(rows)
    if measure == "threshold":
        norm = LogNorm(every[measure].min(), 1.01 * every[measure].quantile(0.95))
        image = ax.imshow(values, origin="lower", aspect="auto", norm=norm, cmap="viridis")
        bar = ax.figure.colorbar(
            image, label=style.label(result, measure, "Threshold"), extend="max"
        )
        bar.ax.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        bar.ax.yaxis.set_major_formatter(FormatStrFormatter("%g"))
        bar.ax.yaxis.set_minor_formatter(NullFormatter())
    else:
        image = ax.imshow(
            values, origin="lower", aspect="auto", norm=Normalize(50, 100), cmap="magma"
        )
        ax.figure.colorbar(image, label="Goodness of fit (%)", extend="min")
    if "best" in result.tables and (rows[time] == best[time]).any():
        x, y = values.columns.get_loc(best[axes[0]]), values.index.get_loc(best[axes[1]])
        ax.plot(x, y, "*", color=style.COLOURS[5], markeredgecolor="black", markersize=11)
    for axis, ticks, name in zip(
        [ax.xaxis, ax.yaxis], [values.columns, values.index], axes, strict=True
    ):
        shown = np.arange(len(ticks))[:: 1 + len(ticks) // 7]
        axis.set_ticks(shown, [f"{value:g}" for value in ticks[shown]])
        axis.set_label_text(time_label if name == time else f"Neurons {name[7:]}".strip())
    stop = f"{rows[time].iloc[0]:g} {'s' if time == 'window_stop' else 'bins'}"
    ax.set_title(best["weighting"] + ("" if time in axes else f", to {stop}"))


def _by_weighting(result: Result, rows: pd.DataFrame) -> list[tuple[pd.DataFrame, dict[str, Any]]]:
    """Give each weighting the same colour in every panel."""
    names = result.provenance.parameters["weighting"]
    return [
        (rows[rows["weighting"] == name], {"label": name, "color": colour, "marker": "."})
        for name, colour in zip(names, style.COLOURS, strict=False)
    ]


def _against_size(result: Result, rows: pd.DataFrame, measure: str, ax: Axes) -> None:
    for own, look in _by_weighting(result, rows):
        if measure == "threshold":
            ends = own["threshold_q1"], own["threshold_q3"]
        else:
            error = own[measure.replace("cp", "cp_se", 1)]
            ends = own[measure] - error, own[measure] + error
        style.band(ax, own["n_units"], own[measure], *ends, **look)
    if measure in result.tables.get("measured", {}):
        value = result.tables["measured"][measure].iloc[0]
        ax.axhline(value, color="black", linestyle="--", linewidth=1, label="Measured")
    thresholds.plain_log_axis(ax, "x")
    ax.set(xlabel="Neurons in the pool", ylabel=f"CP{measure[2:]} ± SE")
    if measure == "threshold":
        thresholds.plain_log_axis(ax, "y")
        ax.set_ylabel(style.label(result, measure, "Threshold and quartiles"))
    else:
        ax.legend(fontsize=7)
    if "window_stop" in rows:
        ax.set_title(f"Window to {rows['window_stop'].iloc[0]:g} s")


def _weightings(result: Result, ax: Axes) -> None:
    best = result.tables["best"].iloc[::-1]
    ax.plot(
        best["goodness_of_fit"],
        best["weighting"] + "\n" + best["n_units"].map("{} neurons".format),
        "o",
    )
    ax.margins(0.15)
    ax.ticklabel_format(axis="x", useOffset=False)
    ax.set(xlabel="Goodness of fit (%)", title="Each weighting's best")


def _neurons(result: Result, best: pd.Series, ax: Axes) -> None:
    table = result.tables["neurons"]
    table = table[(table["weighting"] == best["weighting"]) & (table["n_bins"] == best["n_bins"])]
    for name, rows in table.groupby("cell_class"):
        ax.plot(rows["d_prime"], rows["cp"], "o", markersize=3, label=name)
    style.reference(ax, y=0.5)
    ax.set(xlabel="d' of the neuron", ylabel="Simulated CP", title="In the largest pool")
    if table["cell_class"].nunique() > 1:
        ax.legend()

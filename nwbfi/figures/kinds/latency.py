"""Latencies on the responses that they were read from."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from nwbfi.core.columns import Array
from nwbfi.core.result import Result
from nwbfi.figures import naming, style

TITLE = "Response latency"
CAPTION = (
    "Each unit's change from its baseline, scaled to its largest and ordered by latency (dots), "
    "with the units that did not respond at the bottom; the latencies with their intervals; and "
    "single units' mean responses with the onset marked. Green marks the suggested window."
)
EXAMPLES = "the earliest, the median and the latest to respond"

_DRAWN_BINS = 70


def panels(result: Result, unit_ids: list[Any] | None) -> list[style.Panel]:
    """Return the chosen units' responses, or the population's panels and three examples."""
    ordered = result.table.sort_values("latency", kind="stable")
    found = ordered.dropna(subset="latency")
    if unit_ids or len(ordered) == 1:
        rows = pd.Index(result.table["unit_id"]).get_indexer(unit_ids or ordered["unit_id"])
        return [partial(_unit, result, row) for row in rows]
    overview: list[style.Panel] = [partial(_all_units, result, ordered)]
    if found.empty:
        return overview
    examples = found.index[np.unique([0, len(found) // 2, len(found) - 1])]
    overview += [partial(_in_order, result, found), partial(_mean, result)]
    return overview + [partial(_unit, result, row) for row in examples]


def _merged(result: Result) -> tuple[Array, Array]:
    """Return the times and the PSTHs in bins that are wide enough to read, NaN across a gap."""
    time, psth = result.arrays["time"], result.arrays["psth"]
    step = np.diff(time).min()
    span = time[-1] - time[0] + step
    width = step * np.ceil(span / step / _DRAWN_BINS - 1e-6)
    codes = ((time - time[0] + step / 2) // width).astype(int)
    means = pd.DataFrame(psth.T).groupby(codes).mean().reindex(range(codes[-1] + 1))
    return time[0] - step / 2 + width * (means.index.to_numpy() + 0.5), means.to_numpy().T


def _time_axis(result: Result, ax: Axes) -> None:
    ax.set_xlabel(style.time_label(result))
    style.reference(ax, x=0)


def _all_units(result: Result, ordered: pd.DataFrame, ax: Axes) -> None:
    time, psth = _merged(result)
    change = psth[ordered.index] - ordered[["baseline_rate"]].to_numpy()
    largest = np.abs(np.nan_to_num(change)).max(axis=1, keepdims=True)
    rank = np.arange(1, len(ordered) + 1)
    look: Any = {"cmap": "RdBu_r", "vmin": -1, "vmax": 1, "rasterized": True}
    drawn = ax.pcolormesh(time, rank, change / np.where(largest > 0, largest, 1), **look)
    ax.plot(ordered["latency"], rank, ".", color="black", markersize=2.5)
    ax.figure.colorbar(drawn, ax=ax, label="Change from baseline, scaled")
    ax.invert_yaxis()
    ax.locator_params(axis="y", integer=True)
    ax.set_ylabel("Units, in order of latency")
    ax.set_title(f"{ordered['latency'].count()} of {len(ordered)} units respond")
    _time_axis(result, ax)


def _in_order(result: Result, found: pd.DataFrame, ax: Axes) -> None:
    rank = np.arange(1, len(found) + 1)
    if "latency_low" in found:
        ax.vlines(rank, found["latency_low"], found["latency_high"], color=style.GREY, lw=0.8)
    for sign, marker, name in [(1, "^", "Rises"), (-1, "v", "Falls")]:
        if (own := (found["response_sign"] == sign).to_numpy()).any():
            colour = style.BLUE if sign > 0 else style.ORANGE
            ax.plot(rank[own], found["latency"][own], marker, ms=3.5, color=colour, label=name)
    ax.locator_params(axis="x", integer=True)
    ax.set(xlabel="Responding units, in order", ylabel="Latency (s)")
    ax.set_title(f"Median {found['latency'].median():.3g} s")
    ax.legend()


def _mean(result: Result, ax: Axes) -> None:
    time, psth = _merged(result)
    start, stop = result.tables["population"].loc[0, ["window_start", "window_stop"]]
    ax.plot(time, pd.DataFrame(psth).mean(), color=style.BLUE)
    ax.set_title("All units")
    if np.isfinite(start):
        ax.axvspan(start, stop, color=style.GREEN, alpha=0.15, linewidth=0)
        ax.set_title(f"Suggested window: {start:g} to {stop:g} s")
    ax.set_ylabel(style.label(result, "psth", "Mean of all units"))
    _time_axis(result, ax)


def _unit(result: Result, row: int, ax: Axes) -> None:
    (time, psth), unit = _merged(result), result.table.iloc[row]
    ax.plot(time, psth[row], color=style.BLUE, drawstyle="steps-mid", linewidth=1)
    style.reference(ax, y=unit["baseline_rate"])
    found = "no response"
    if np.isfinite(unit["latency"]):
        found = f"{unit['latency']:.3g} s"
        ax.axvline(unit["latency"], color=style.ORANGE, linewidth=1)
        if "latency_low" in unit:
            ends = unit["latency_low"], unit["latency_high"]
            ax.axvspan(*ends, color=style.ORANGE, alpha=0.2, linewidth=0)
    ax.set_ylabel(style.label(result, "psth", "Mean"))
    ax.set_title(f"{naming.unit_name(result, result.table['unit_id'][row])}: {found}")
    _time_axis(result, ax)

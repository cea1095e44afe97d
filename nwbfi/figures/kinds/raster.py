"""Each unit's raster, or heat map, over its PSTHs."""

from functools import partial
from typing import Any

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection

from nwbfi.core.result import Result, own_tables
from nwbfi.figures import naming, style

TITLE = "Responses on each trial"
CAPTION = (
    "A row for each trial, grouped by colour, with a tick for each spike (or a heat map of a "
    "sampled series). Beneath is each group's mean, with a band of one standard error if there "
    "are up to four groups. Grey rows were left out, and shaded stretches were not observed."
)
EXAMPLES = "the first in the file (a PDF has them all)"
PER_PAGE = 6
HEIGHT = 1.45

_MOST_VECTOR_SPIKES = 20_000  # more are drawn as an image, which keeps a PDF quick to open
_DROPPED_SHARE = 0.25  # of the kept trials' height, at most
_MARKERS = ["o", "^", "s", "D", "v"]
_MARK_COLOURS = ["black", style.COLOURS[4], style.COLOURS[3], style.COLOURS[5]]


def panels(result: Result, unit_ids: list[Any] | None) -> list[style.Panel]:
    """Return a panel per unit."""
    shown = unit_ids or result.provenance.unit_ids[:PER_PAGE]
    return [partial(_unit, result, unit) for unit in shown]


def _rows(trials: pd.DataFrame) -> pd.DataFrame:
    """Give each trial its `top` and `height`. Many dropped trials are squeezed."""
    kept = trials["dropped"] == ""
    squeeze = min(1.0, _DROPPED_SHARE * kept.sum() / max((~kept).sum(), 1))
    height = np.where(kept, 1.0, squeeze)
    top = np.cumsum(height) - height + np.where(kept, 0, 0.02 * kept.sum())
    return trials.assign(top=top, height=height, kept=kept).set_index("trial_id")


def _split(ax: Axes) -> Axes:
    """Give the bottom third of a panel to new axes."""
    if (place := ax.get_subplotspec()) is None:
        lower, upper = ax.get_position().splity(0.3)
        ax.set_position(upper.shrunk(1, 0.95).anchored("N", upper))
        return ax.figure.add_axes(lower.bounds, sharex=ax)
    grid = place.subgridspec(2, 1, height_ratios=[2.2, 1], hspace=0.06)
    ax.set_subplotspec(grid[0])
    return ax.figure.add_subplot(grid[1], sharex=ax)


def _unit(result: Result, unit: Any, ax: Axes) -> None:
    tables = own_tables(result)
    own = {name: t[t["unit_id"] == unit] for name, t in tables.items() if "unit_id" in t}
    rows, below = _rows(tables["trials"]), _split(ax)
    ax.set_title(naming.unit_name(result, unit))
    groups = rows["group"][rows["kept"]].unique()
    colours = dict(zip(groups, style.colours(len(groups)), strict=True))
    if "value" in own[""]:
        _heat_map(result, own[""], rows, ax)
    else:
        group_of = rows["group"].reindex(own[""]["trial_id"]).to_numpy()
        for group, colour in colours.items():
            _ticks(own[""][group_of == group], rows, colour, len(own[""]), ax)
    if "dropped_spikes" in own:
        _ticks(own["dropped_spikes"], rows, style.GREY, len(own[""]), ax)
    if "unobserved" in own:
        _shade(own["unobserved"], rows, ax)
    _shade(rows.reset_index().assign(start=rows["stop"].values, stop=rows["stop"].max()), rows, ax)
    if "events" in tables:
        _events(tables["events"], rows, ax)
    _trial_axis(result, rows, colours, ax)
    _histograms(result, own["psth"], colours, below)


def _ticks(spikes: pd.DataFrame, rows: pd.DataFrame, colour: Any, total: int, ax: Axes) -> None:
    """Draw spikes as one broken line, which is far quicker than a line for each."""
    top, height = rows[["top", "height"]].reindex(spikes["trial_id"]).to_numpy().T
    y = np.column_stack([top + 0.1 * height, top + 0.9 * height, np.full(len(top), np.nan)])
    ax.plot(
        np.repeat(spikes["time"].to_numpy(), 3),
        y.ravel(),
        color=colour,
        linewidth=float(np.clip(45 / np.sqrt(total + 1), 0.25, 0.8)),
        linestyle="-",
        marker="",
        solid_capstyle="projecting",
        snap=False,
        rasterized=total > _MOST_VECTOR_SPIKES,
    )


def _shade(spans: pd.DataFrame, rows: pd.DataFrame, ax: Axes) -> None:
    spans = spans[spans["stop"] - spans["start"] > 1e-6]
    top, height = rows[["top", "height"]].reindex(spans["trial_id"]).to_numpy().T
    x = spans[["start", "stop", "stop", "start"]].to_numpy()
    y = np.column_stack([top, top, top + height, top + height])
    if len(x):
        look: Any = {"color": style.GREY, "alpha": 0.2, "linewidth": 0, "antialiased": False}
        ax.add_collection(PolyCollection(list(np.stack([x, y], axis=2)), **look))


def _heat_map(result: Result, values: pd.DataFrame, rows: pd.DataFrame, ax: Axes) -> None:
    grid = values.pivot(index="trial_id", columns="time", values="value").reindex(rows.index)
    known = grid.to_numpy()[np.isfinite(grid.to_numpy())]
    low, high = np.quantile(known, [0.01, 0.99]) if len(known) else (0, 1)
    bins = result.tables["psth"]
    drawn = ax.imshow(
        grid,
        extent=(bins["bin_start"].min(), bins["bin_stop"].max(), len(grid), 0),
        aspect="auto",
        cmap=mpl.colormaps["magma"].with_extremes(bad="0.85"),
        vmin=low,
        vmax=high if high > low else known.max(initial=low + 1),
        interpolation="nearest" if len(grid) < 200 else "antialiased",
    )
    bar = ax.inset_axes((1.03, 0, 0.04, 1))
    ax.figure.colorbar(drawn, cax=bar, label=result.quantities["value"].unit, extend="both")


def _events(events: pd.DataFrame, rows: pd.DataFrame, ax: Axes) -> None:
    for index, (name, part) in enumerate(events.groupby("event", sort=False)):
        ax.plot(
            part["time"],
            rows["top"].reindex(part["trial_id"]) + 0.5,
            linestyle="",
            marker=_MARKERS[index % len(_MARKERS)],
            markersize=2.5 if len(part) < 150 else 1.5,
            markeredgewidth=0,
            color=style.COLOURS[5] if ax.images and not index else _MARK_COLOURS[index % 4],
            label=f" {style.event_name(str(name))}",  # or "_x" would get no entry
        )
    look: Any = {"handletextpad": 0, "columnspacing": 0.6, "borderpad": 0, "markerscale": 2.5}
    across = 2 if max(map(len, ax.get_legend_handles_labels()[1])) < 16 else 1
    legend = ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=across, **look)
    lines = -(-len(legend.get_texts()) // across)
    ax.set_title(ax.get_title(), pad=8 + 1.4 * lines * float(legend.get_texts()[0].get_fontsize()))


def _trial_axis(result: Result, rows: pd.DataFrame, colours: dict[str, Any], ax: Axes) -> None:
    """Name the groups at their rows, with a bar in the colour of their PSTH."""
    options, bottom = result.provenance.parameters, (rows["top"] + rows["height"]).max()
    names = [*options["stimulus"], *filter(None, [options["choice"]])]
    kept = rows[rows["kept"]]
    ticks: list[float] = []
    texts = []
    if names:
        beside: dict[str, Any] = {
            "transform": ax.get_yaxis_transform(),
            "clip_on": False,
            "linewidth": 3,
        }
        for group, tops in kept.groupby("group", sort=False)["top"]:
            ax.vlines(-0.012, tops.min(), tops.max() + 1, color=colours[str(group)], **beside)
            if not ticks or tops.mean() - ticks[-1] > bottom / 16:
                ticks.append(tops.mean() + 0.5)
                texts.append(str(group)[:24])
        ax.tick_params(axis="y", length=0, pad=6)
        ax.spines["left"].set_visible(False)
    else:
        marks = mpl.ticker.MaxNLocator(4, integer=True).tick_values(1, len(kept))
        numbers = [1, *(int(mark) for mark in marks if 1 < mark <= len(kept))]
        ticks, texts = [number - 0.5 for number in numbers], [str(number) for number in numbers]
    if len(kept) < len(rows):
        middle = (len(kept) + bottom) / 2
        if len(ticks) > 1 and middle - ticks[-1] < bottom / 16:
            del ticks[-1], texts[-1]
        ax.axhspan(rows["top"].iloc[len(kept)], bottom, color=style.GREY, alpha=0.1, linewidth=0)
        ticks, texts = [*ticks, middle], [*texts, f"{len(rows) - len(kept):,} left out"]
    ax.set_yticks(ticks, texts)
    label = f"Trials by {', '.join(names)}" if names else "Trial"
    ax.set_ylabel(label + (f"\nsorted by {options['sort']}" if options["sort"] else ""))
    ax.set_ylim(bottom, 0)
    ax.tick_params(axis="x", labelbottom=False)
    ax.grid(False)
    style.reference(ax, x=0)


def _histograms(result: Result, bins: pd.DataFrame, colours: dict[str, Any], ax: Axes) -> None:
    for group, part in bins.groupby("group", sort=False):
        time, mean, error = style.bin_centres(part)[0], part["mean_rate"], part["rate_se"]
        error = np.nan_to_num(error) * (len(colours) <= 4)
        style.band(ax, time, mean, mean - error, mean + error, color=colours[str(group)], lw=1)
    if not (bins["mean_rate"] < 0).any() and "spikes" in result.quantities["mean_rate"].unit:
        ax.set_ylim(bottom=0)
    style.reference(ax, x=0)
    ax.set(xlabel=style.time_label(result), ylabel=result.quantities["mean_rate"].unit)
    ax.set_xlim(bins["bin_start"].min(), bins["bin_stop"].max())

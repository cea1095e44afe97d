"""Each pooled measure: units as points, grouped by recording and subject, beside their mean."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from nwbfi.core.result import Result
from nwbfi.figures import style

TITLE = "Pooled over recordings"
CAPTION = (
    "Each point is a unit, a pair or a whole recording. Each column of points is a recording, and "
    "each colour a subject, with a line at its mean. Black: the pooled mean and its interval, "
    "with an arrow where that runs off the panel."
)

_MOST_PANELS = 12
_MOST_GROUPS = 12
_MOST_NAMED = 8  # subjects in a legend
_SPAN = (-0.42, 0.24)  # of a group's recordings, about its place
_MEAN_AT = 0.36


def panels(result: Result, unit_ids: list[Any] | None) -> list[style.Panel]:
    """Return a panel per measure, and one for its trend."""
    found: list[style.Panel] = []
    for index, measure in enumerate(result.tables["measures"].to_dict("records")):
        if measure["axes"]:
            found.append(partial(_curves, result, measure))
            continue
        if "trends" in result.tables:
            found.append(partial(_trend, result, measure))
        found.append(partial(_groups, result, measure, index == 0))
    return found[:_MOST_PANELS]


def _of(table: pd.DataFrame, measure: dict[Any, Any]) -> pd.DataFrame:
    return table[
        (table["analysis"] == measure["analysis"]) & (table["measure"] == measure["measure"])
    ]


def _names(table: pd.DataFrame, columns: list[str], between: str = "\n") -> pd.Series:
    """Name each row's group."""
    texts = [
        table[name].map(lambda v: f"{v:g}" if isinstance(v, float) else str(v)) for name in columns
    ]
    if not texts:
        return pd.Series("all", table.index)
    return texts[0].str.cat(texts[1:], sep=between) if len(texts) > 1 else texts[0]


def _label(ax: Axes, measure: dict[Any, Any], x: str) -> None:
    unit = measure["measured_in"].replace("^2", "²")
    ax.set(xlabel=x, ylabel=measure["measure"] + (f" ({unit})" if unit else ""))
    ax.set_title(measure["analysis"])


def _colours(result: Result) -> dict[str, Any]:
    subjects = sorted(result.tables["values"]["subject"].unique())
    palette = [one for one in style.COLOURS if one != "#000000"]
    return {name: palette[index % len(palette)] for index, name in enumerate(subjects)}


def _points(
    ax: Axes, place: int, values: pd.DataFrame, colours: dict[str, Any], size: float
) -> None:
    """Give each recording a column, and leave a gap between subjects."""
    values = values.sort_values(["subject", "recording"], kind="stable")
    subject = pd.factorize(values["subject"])[0]
    slot = values.groupby(["subject", "recording"]).ngroup().to_numpy() + subject
    step = (_SPAN[1] - _SPAN[0]) / (slot.max() + 1)
    jitter = 0.6 * style.jitter(values.groupby(slot).cumcount().to_numpy())
    x = place + _SPAN[0] + step * (slot + 0.5 + jitter)
    for name, rows in values.groupby("subject").indices.items():
        y, colour = values["value"].to_numpy()[rows], colours[str(name)]
        ax.plot(x[rows], y, ".", markersize=size, alpha=0.6, color=colour, markeredgewidth=0)
        ends = place + _SPAN[0] + step * np.array([slot[rows].min(), slot[rows].max() + 1])
        ax.plot(ends, [y.mean()] * 2, color=colour, linewidth=1.5)


def _groups(result: Result, measure: dict[Any, Any], with_legend: bool, ax: Axes) -> None:
    columns, colours = result.provenance.parameters["group_columns"], _colours(result)
    means, values = _of(result.table, measure), _of(result.tables["values"], measure)
    shown, groups = means.head(_MOST_GROUPS), _names(values, columns)
    size = float(np.clip(60 / np.sqrt(len(values)), 1.5, 8))
    for place, name in enumerate(names := _names(shown, columns)):
        if (groups == name).any():
            _points(ax, place, values[groups == name], colours, size)
    places = np.arange(len(shown))
    ax.plot(places + _MEAN_AT, shown["mean"], "o", color="black", markersize=5)
    ax.set_ylim(*ax.get_ylim())  # an interval on two subjects must not flatten the points
    low, high = ax.get_ylim()
    reach = (high - low) / 2
    ax.set_ylim(
        np.clip(np.nanmin([low, *shown["mean_low"] - reach / 20]), low - reach, low),
        np.clip(np.nanmax([high, *shown["mean_high"] + reach / 20]), high, high + reach),
    )
    ax.vlines(places + _MEAN_AT, shown["mean_low"], shown["mean_high"], color="black")
    for end, edge, marker in zip(("mean_low", "mean_high"), ax.get_ylim(), "v^", strict=True):
        beyond = (shown[end] < edge if marker == "v" else shown[end] > edge).to_numpy()
        for place in places[beyond]:
            ax.plot(place + _MEAN_AT, edge, f"k{marker}", markersize=4, clip_on=False)
    if (chance := result.provenance.parameters.get("chance")) is not None:
        style.reference(ax, y=chance)
    crowded = len(shown) > 4
    ticks = [
        n if crowded else f"{n}\n{k} units" for n, k in zip(names, shown["n_units"], strict=True)
    ]
    ax.set_xticks(places, ticks, rotation=90 if crowded and max(map(len, ticks)) > 4 else 0)
    ax.set_xlim(-0.55, len(shown) - 0.45)
    cut = f" (the first {len(shown)} of {len(means)})" if len(means) > len(shown) else ""
    _label(ax, measure, (", ".join(columns) or "Recordings, by subject") + cut)
    if with_legend and 1 < len(colours) <= _MOST_NAMED:
        for name, colour in colours.items():
            ax.plot([], [], "o", markersize=4, color=colour, label=name)
        ax.legend(title="Subject")


def _trend(result: Result, measure: dict[Any, Any], ax: Axes) -> None:
    values, colours = _of(result.tables["values"], measure).dropna(subset="x"), _colours(result)
    columns = result.provenance.parameters["group_columns"]
    for name, own in values.groupby("subject"):
        colour = colours[str(name)]
        ax.plot(
            own["x"], own["value"], ".", markersize=4, alpha=0.5, color=colour, markeredgewidth=0
        )
    trends, groups = _of(result.tables["trends"], measure), _names(values, columns, ", ")
    names = _names(trends, columns, ", ")
    for index, (name, trend) in enumerate(zip(names, trends.to_dict("records"), strict=True)):
        group, dashes = values[groups == name], ["-", "--", ":", "-."][index % 4]
        # A slope within subjects says nothing of the way from one subject to another.
        apart = group["subject"] if trend["within"] == "subjects" else np.zeros(len(group))
        for number, (_, own) in enumerate(group.groupby(apart)):
            x = np.array([own["x"].min(), own["x"].max()])
            y = own["value"].mean() + trend["slope"] * (x - own["x"].mean())
            ax.plot(x, y, "k", linestyle=dashes, linewidth=1, label=None if number else name)
    style.legend(ax, ", ".join(columns))
    against = result.provenance.parameters["against"]
    dated = against in ("date", "day", "session_start_time")
    _label(ax, measure, "Days since the first recording" if dated else against)


def _curves(result: Result, measure: dict[Any, Any], ax: Axes) -> None:
    table, axes = _of(result.table, measure), measure["axes"].split(", ")
    timing = ("bin", "bin_start", "bin_stop", "n_bins", "window_start", "window_stop")
    others = [name for name in axes if name not in timing]
    if "bin" in axes:
        x, text = style.bin_centres(table if "bin_start" in axes else table[["bin"]])
    else:
        text = (
            next((name for name in ("window_stop", "n_bins") if name in axes), "") or others.pop()
        )
        x = table[text]
    columns = [*result.provenance.parameters["group_columns"], *others]
    lines = list(table.groupby(_names(table, columns, ", "), sort=False))
    for (name, own), colour in zip(lines, style.colours(len(lines)), strict=True):
        ends = own["mean_low"], own["mean_high"]
        style.band(ax, x[own.index], own["mean"], *ends, color=colour, label=name, marker=".")
    low, high = table["mean"].min(), table["mean"].max()
    if high > low:  # as above, wide intervals must not flatten the curves
        bottom, top = ax.get_ylim()
        ax.set_ylim(max(bottom, 2 * low - high), min(top, 2 * high - low))
    style.legend(ax, ", ".join(columns))
    _label(ax, measure, text)

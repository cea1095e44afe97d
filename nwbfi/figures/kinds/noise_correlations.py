"""Noise correlations: their distribution, and against signal correlation and distance."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from nwbfi.core.result import Result
from nwbfi.figures import naming, style

TITLE = "Noise correlations"
CAPTION = (
    "The noise correlations of all pairs of units, with their mean in orange; and, where the data "
    "allow, against the pairs' signal correlation and their distance on the array."
)

DRAWS_UNITS = True

_NAME = "Noise correlation"


def panels(result: Result, unit_ids: list[Any] | None) -> list[style.Panel]:
    """Return the histogram, and a panel for each thing that the pairs can be sorted by."""
    if unit_ids:
        return [partial(_partners, result, unit) for unit in unit_ids]
    found: list[style.Panel] = [partial(_histogram, result)]
    if "signal_correlation_split" in result.table:
        found.append(partial(_signal, result.table))
    if "distance" in result.tables:
        found.append(partial(_distance, result.tables["distance"]))
    return found


def _histogram(result: Result, ax: Axes) -> None:
    overall = result.tables["population"].iloc[0]
    mean, error = overall["noise_correlation"], overall["noise_correlation_se"]
    ax.hist(result.table["noise_correlation"].dropna(), bins=40, color=style.BLUE)
    ax.axvline(mean, color=style.ORANGE)
    style.reference(ax, x=0)
    ax.locator_params(axis="y", integer=True)
    ax.set(xlabel=_NAME, ylabel="Pairs", title=f"Mean {mean:.3f} ± {error:.2g} (SE)")


def _partners(result: Result, unit: Any, ax: Axes) -> None:
    table = result.table
    own = table[(table["unit_id_a"] == unit) | (table["unit_id_b"] == unit)]
    own, rank = own.sort_values("noise_correlation"), np.arange(1, len(own) + 1)
    style.whiskers(ax, rank, own, "noise_correlation", style.GREY)
    ax.plot(rank, own["noise_correlation"], "o", markersize=3, label="Its pairs")
    ax.axhline(table["noise_correlation"].mean(), color=style.ORANGE, label="Mean of all pairs")
    style.reference(ax, y=0)
    ax.locator_params(axis="x", integer=True)
    ax.set_xlabel("The other unit, in order of correlation")
    ax.set_ylabel(style.with_error(result, own, "noise_correlation", _NAME))
    ax.set_title(f"{naming.unit_name(result, unit)}: mean {own['noise_correlation'].mean():.3f}")
    ax.legend()


def _signal(pairs: pd.DataFrame, ax: Axes) -> None:
    signal, noise = pairs["signal_correlation_split"], pairs["noise_correlation"]
    ax.plot(
        signal, noise, ".", markersize=2, color=style.GREY, alpha=0.5, rasterized=True, label="Pair"
    )
    means = pairs.groupby(np.floor(signal.clip(upper=0.999) * 4))[[signal.name, noise.name]].mean()
    ax.plot(means[signal.name], means[noise.name], "o-", markersize=4, label="Mean")
    style.reference(ax, y=0)
    ax.set(xlabel="Signal correlation (split halves)", ylabel=_NAME)
    ax.legend()


def _distance(bins: pd.DataFrame, ax: Axes) -> None:
    ax.errorbar(
        bins["distance"],
        bins["noise_correlation"],
        bins["noise_correlation_se"],
        fmt="o-",
        markersize=4,
    )
    style.reference(ax, y=0)
    ax.set(xlabel="Distance (µm)", ylabel=f"{_NAME} ± SE")

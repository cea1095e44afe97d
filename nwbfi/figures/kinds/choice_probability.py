"""Choice probability: each unit's, their distribution, and the population's over time."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from nwbfi.core.result import Result
from nwbfi.figures import style


def panels(result: Result, unit_ids: list[Any] | None) -> list[style.Panel]:
    """Return the histogram, the units in order, and whatever else the result holds."""
    units = style.whole_window(result)
    a, b = result.provenance.parameters["between"]
    measure = "cp_preferred" if "cp_preferred" in units else "cp"
    name = "CP toward the preferred stimulus" if measure != "cp" else f"CP ({b} over {a})"
    overall = style.whole_window(result, "population").set_index("measure").loc[measure]
    found: list[style.Panel] = [
        partial(_histogram, units, overall, measure, name),
        partial(_in_order, units, measure, name),
    ]
    if "stimulus_d_prime" in units:
        found.append(partial(_d_primes, units))
    if "bin" in result.table:
        population = result.tables["population"]
        found.append(partial(_time_course, population[population["measure"] == measure], name))
    return found


def _histogram(units: pd.DataFrame, overall: pd.Series, measure: str, name: str, ax: Axes) -> None:
    cp = units[measure]
    reach = max(0.1, float((cp - 0.5).abs().max())) + 1e-9
    edges = np.linspace(0.5 - reach, 0.5 + reach, 21).tolist()
    ax.hist(cp, bins=edges, color=style.GREY, label="All units")
    title = f"Mean {overall['mean']:.3f}"
    if "p_value" in units:
        ax.hist(cp[units["p_value"] < 0.05], bins=edges, color=style.BLUE, label="p < 0.05")
        title += f", p = {overall['p_value']:.2g}"
    ax.axvline(overall["mean"], color=style.ORANGE, label="Mean")
    style.reference(ax, x=0.5)
    ax.locator_params(axis="y", integer=True)
    ax.set(xlabel=name, ylabel="Units", title=title)
    ax.legend()


def _in_order(units: pd.DataFrame, measure: str, name: str, ax: Axes) -> None:
    ordered, rank = units.sort_values(measure), np.arange(1, len(units) + 1)
    if "cp_low" in units:
        sign = ordered.get("preferred_sign", 1)
        low, high = (0.5 + sign * (ordered[end] - 0.5) for end in ("cp_low", "cp_high"))
        ax.vlines(rank, low, high, color=style.GREY, linewidth=0.8)
        ax.set_title("With bootstrap intervals")
    ax.plot(rank, ordered[measure], "o", markersize=3)
    style.reference(ax, y=0.5)
    ax.locator_params(axis="x", integer=True)
    ax.set(xlabel="Units, in order of CP", ylabel=name)


def _d_primes(units: pd.DataFrame, ax: Axes) -> None:
    ax.plot(units["stimulus_d_prime"], units["choice_d_prime"], "o", markersize=3)
    style.reference(ax, x=0, y=0)
    ax.set(xlabel="Stimulus d', choice held fixed", ylabel="Choice d', stimulus held fixed")


def _time_course(population: pd.DataFrame, name: str, ax: Axes) -> None:
    (time, axis), mean = style.bin_centres(population), population["mean"]
    low, high = population.get("mean_low", mean), population.get("mean_high", mean)
    style.band(ax, time, mean, low, high, marker="o", markersize=3)
    style.reference(ax, y=0.5)
    ax.set(xlabel=axis, ylabel=name, title="Mean over units")

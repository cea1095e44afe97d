"""Choice probability: each unit's, their distribution, and the population's over time."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from nwbfi.core.result import Result
from nwbfi.figures import naming, style

TITLE = "Choice probability"
CAPTION = (
    "The units' choice probabilities, with the significant ones in blue and the mean in orange; "
    "and each unit in order, with its interval. The dotted line at 0.5 is chance. Where the data "
    "allow, further panels set the choice's d' against the stimulus's, and follow the mean over "
    "time."
)

DRAWS_UNITS = True


def panels(result: Result, unit_ids: list[Any] | None) -> list[style.Panel]:
    """Return the histogram, the units in order, and whatever else the result holds."""
    units = style.whole_window(result)
    if unit_ids:
        views = [_by_choice if "choice_counts" in result.arrays else _by_level]
        views += [_unit_time_course] * ("bin" in result.table)
        return [partial(view, result, unit) for unit in unit_ids for view in views]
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
        tested = result.tables.get("clusters")
        tested = None if tested is None else tested[tested["measure"] == measure]
        rows = population[population["measure"] == measure]
        found.append(partial(_time_course, rows, tested, name))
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


def _unit_title(result: Result, unit: Any) -> str:
    row = style.whole_window(result).set_index("unit_id").loc[unit]
    ends = f" [{row['cp_low']:.2f}, {row['cp_high']:.2f}]" if "cp_low" in row else ""
    return f"{naming.unit_name(result, unit)}: CP {row['cp']:.2f}{ends}"


def _by_choice(result: Result, unit: Any, ax: Axes) -> None:
    options, row = result.provenance.parameters, result.provenance.unit_ids.index(unit)
    edges = result.arrays["choice_edges"][row]
    for name, counts, colour in zip(
        options["between"], result.arrays["choice_counts"][row], style.COLOURS, strict=False
    ):
        text = f"{name} (n = {counts.sum():.0f})"
        ax.stairs(counts, edges, fill=True, color=colour, alpha=0.25)
        ax.stairs(counts, edges, color=colour, linewidth=1.2, label=text)
    ax.locator_params(axis="y", integer=True)
    ax.set_xlabel(
        style.label(result, "choice_edges", result.quantities["choice_edges"].description)
    )
    ax.set(ylabel="Trials", title=_unit_title(result, unit))
    ax.legend(title=options["choice"])


def _by_level(result: Result, unit: Any, ax: Axes) -> None:
    """For a result that was stored without its responses."""
    levels, names = style.whole_window(result, "levels"), result.provenance.parameters["stimulus"]
    own = levels[levels["unit_id"] == unit]
    ticks = [", ".join(map(str, row)) for row in own[names].to_numpy(object)]
    ax.plot(range(len(own)), own["cp"], "o")
    ax.set_xticks(range(len(own)), ticks if names else ["All trials"])
    style.reference(ax, y=0.5)
    ax.set(xlabel=", ".join(names), ylabel="CP", ylim=(0, 1), title=_unit_title(result, unit))


def _unit_time_course(result: Result, unit: Any, ax: Axes) -> None:
    rows = result.table[result.table["unit_id"] == unit]
    time, axis = style.bin_centres(rows)
    style.band(ax, time, rows["cp"], *style.ends(rows, "cp"), marker="o", markersize=3)
    style.reference(ax, y=0.5)
    ax.set(xlabel=axis, ylabel="CP", title=naming.unit_name(result, unit))


def _d_primes(units: pd.DataFrame, ax: Axes) -> None:
    ax.plot(units["stimulus_d_prime"], units["choice_d_prime"], "o", markersize=3)
    style.reference(ax, x=0, y=0)
    ax.set(xlabel="Stimulus d', choice held fixed", ylabel="Choice d', stimulus held fixed")


def _time_course(
    population: pd.DataFrame, tested: pd.DataFrame | None, name: str, ax: Axes
) -> None:
    (time, axis), mean = style.bin_centres(population), population["mean"]
    low, high = population.get("mean_low", mean), population.get("mean_high", mean)
    style.band(ax, time, mean, low, high, marker="o", markersize=3)
    style.reference(ax, y=0.5)
    ax.set(xlabel=axis, ylabel=name, title="Mean over units")
    style.clusters(ax, tested)
    if ax.get_legend_handles_labels()[1]:
        ax.legend()

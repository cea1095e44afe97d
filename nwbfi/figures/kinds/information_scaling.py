"""Information against the number of units, with the fitted curve and its limit."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from nwbfi.core.errors import show
from nwbfi.core.result import Result
from nwbfi.figures import style

TITLE = "Does information saturate?"
CAPTION = (
    "Mean information in random sets of units, with its interval. Dashed: the fitted curve, which "
    "beyond the recorded units is an extrapolation, as is its limit."
)
_MOST_PAIRS = 6


def panels(result: Result, unit_ids: list[Any] | None) -> list[style.Panel]:
    """Return a panel for each pair of stimuli, evenly chosen if there are many."""
    table, curves = result.table, result.tables["curve"]
    shown = np.unique(np.linspace(0, len(table) - 1, _MOST_PAIRS).round().astype(int))
    found: list[style.Panel] = []
    for index in shown:
        row = table.to_dict("records")[index]
        place = f" (pair {index + 1} of {len(table)})" if len(shown) < len(table) else ""
        curve = curves[curves["stimulus_a"] == row["stimulus_a"]]
        found.append(partial(_curve, result, row, curve, place))
    return found


def _curve(result: Result, row: dict[Any, Any], curve: pd.DataFrame, place: str, ax: Axes) -> None:
    sizes, fitted = curve["n_units"].to_numpy(), curve["i_fit"].to_numpy()
    measured = (curve[name] for name in ["i_real", "i_real_low", "i_real_high"])
    style.band(ax, sizes, *measured, color=style.BLUE, label="Measured")
    verdict = "no limit shown"
    if row["limited"]:
        verdict = f"95% of the limit at {row['n_95']:.0f} units"
        sizes = np.linspace(1, np.clip(1.2 * row["n_95"], sizes[-1], 4 * sizes[-1]), 200)
        fitted = 1 / (1 / (row["i_per_unit"] * sizes) + row["inverse_limit"])
        ax.axhline(row["i_inf"], color=style.ORANGE, linewidth=1, label="Extrapolated limit")
        top = min(row["i_inf_high"], 2 * row["i_inf"])
        ax.axhspan(row["i_inf_low"], row["i_inf_high"], color=style.ORANGE, alpha=0.12, linewidth=0)
        ax.set_ylim(0, 1.05 * max(top, curve["i_real_high"].max()))
    ax.plot(sizes, fitted, "--", color="black", linewidth=1, label="Fit")
    style.reference(ax, y=0)
    ax.xaxis.set_major_locator(MaxNLocator("auto", integer=True))
    ax.set(
        xlabel="Units",
        ylabel=style.label(result, "i_real", "Information"),
        title=f"{show(row['stimulus_a'])} against {show(row['stimulus_b'])}{place}\n{verdict}",
    )
    ax.legend()

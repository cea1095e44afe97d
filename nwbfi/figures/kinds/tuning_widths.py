"""Width against preferred magnitude, and each group's profile under its fits."""

from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from nwbfi.core.result import Result
from nwbfi.figures import style

TITLE = "Width of tuning"
CAPTION = (
    "The fitted width against the magnitude of the preferred stimulus; and each group's mean "
    "profile (grey) under its fitted Gabor (blue) and Gaussian (orange)."
)

_COLOURS = {"gabor": style.BLUE, "gaussian": style.ORANGE}
_MOST_GROUPS = 11


def panels(result: Result, unit_ids: list[Any] | None) -> list[style.Panel]:
    """Return the trend, and a panel for each group."""
    groups = result.table["preferred"].unique()
    shown = groups[np.unique(np.linspace(0, len(groups) - 1, _MOST_GROUPS).round().astype(int))]
    return [partial(_trend, result), *(partial(_group, result, value) for value in shown)]


def _trend(result: Result, ax: Axes) -> None:
    stimulus = result.provenance.parameters["stimulus"]
    for line in result.tables["trend"].itertuples():
        rows = result.table[result.table["model"] == line.model]
        x, colour = rows["preferred"].abs(), _COLOURS[line.model]
        ends = np.array([x.min(), x.max()])
        ax.plot(x, rows["sigma"], "o", color=colour, markersize=4)
        text = f"{line.model}: slope {line.slope:.2f} ± {line.slope_se:.2f}"
        ax.plot(ends, line.intercept + line.slope * ends, color=colour, label=text)
    ax.set(xlabel=f"|Preferred {stimulus}|", ylabel=style.label(result, "sigma", "Envelope SD"))
    ax.legend()


def _group(result: Result, preferred: float, ax: Axes) -> None:
    table, data = result.table, result.tables["profiles"]
    data = data[data["preferred"] == preferred]
    ax.errorbar(data["stimulus"], data["response"], data["response_sd"], fmt="o", color=style.GREY)
    for row, model in table["model"][table["preferred"] == preferred].items():
        ax.plot(result.arrays["curve_stimulus"], result.arrays["curve"][row], color=_COLOURS[model])
    ax.set(xlabel=result.provenance.parameters["stimulus"], title=f"Preferring {preferred:g}")
    ax.set_ylabel(style.label(result, "response", "Mean ± SD"))

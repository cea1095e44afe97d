"""Where the eye was on each trial, redundancy on trials split by it, and choice decoding."""

from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from nwbfi.core.result import Result
from nwbfi.figures import style

TITLE = "Eye movements as a control"
CAPTION = (
    "The mean eye position on each trial, coloured by speed. Where they were computed, further "
    "panels give redundancy on trials split by the eye's position or speed, and how well the "
    "choice is decoded from the eyes alone."
)

SIDES = {
    "position": {"low": "Nearest", "high": "Farthest"},
    "speed": {"low": "Slowest", "high": "Fastest"},
}


def panels(result: Result, unit_ids: list[Any] | None) -> list[style.Panel]:
    """Return the positions, and a panel for each control that was run."""
    found: list[style.Panel] = [partial(_positions, result)]
    if "splits" in result.tables:
        found += [partial(_split, result, split_by) for split_by in SIDES]
    if "decoding" in result.tables:
        found.append(partial(_decoding, result))
    return found


def _positions(result: Result, ax: Axes) -> None:
    table = result.table
    dots = ax.scatter(table["eye_x"], table["eye_y"], 5, table["eye_speed"], rasterized=True)
    ax.figure.colorbar(dots, ax=ax, label=style.label(result, "eye_speed", "Speed"))
    ax.set_aspect("equal", "datalim")
    ax.set_title("Mean eye position on each trial")
    ax.set(xlabel=style.label(result, "eye_x", "x"), ylabel=style.label(result, "eye_y", "y"))


def _split(result: Result, split_by: str, ax: Axes) -> None:
    splits = result.tables["splits"]
    for side, text in SIDES[split_by].items():
        rows = splits[(splits["split_by"] == split_by) & (splits["side"] == side)]
        y, sd = rows["i_redundancy"], np.sqrt(rows["i_redundancy_var"])
        style.band(ax, 100 * rows["fraction"], y, y - sd, y + sd, marker="o", ms=3, label=text)
    style.reference(ax, y=0)
    ax.set(
        xlabel="Trials kept (%)", ylabel=style.label(result, "i_redundancy", "I_redundancy ± SD")
    )
    ax.set_title(f"Split by eye {split_by}, {splits['n_units'][0]} units")
    ax.legend()


def _decoding(result: Result, ax: Axes) -> None:
    table = result.tables["decoding"]
    accuracy = table["choice_decoding"]
    error = np.sqrt(accuracy * (1 - accuracy) / table["n_trials"])
    ax.errorbar(table["stimulus"], accuracy, error, fmt="o", markersize=4, capsize=3)
    style.reference(ax, y=0.5)
    ax.set(xlabel=result.provenance.parameters["stimulus"] or "Trials", ylim=(0, 1))
    ax.set(ylabel="Accuracy ± binomial SE", title="Choice decoded from the eyes")

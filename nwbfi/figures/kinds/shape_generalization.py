"""How much the shape models lose when trained on a reduced set of stimuli."""

from functools import partial
from typing import Any

import pandas as pd
from matplotlib.axes import Axes

from nwbfi.core.result import Result
from nwbfi.figures import shape_drawing, style

TITLE = "How the shape models generalise"
CAPTION = (
    "The variance that each model explains in held-out stimuli, for each unit, when it is trained "
    "on the full, the reduced or a random set. APC is angular position and curvature, and ICL a "
    "linear filter of the image."
)

_SETS = {"_full": "Full", "": "Reduced", "_random": "Random"}
_MODELS = {"apc": style.BLUE, "icl": style.ORANGE}


def panels(result: Result, unit_ids: list[Any] | None) -> list[style.Panel]:
    """Return the scores by training set, and the reduced set against the full one."""
    return [partial(_by_set, result.table), partial(_reduced_against_full, result.table)]


def _by_set(table: pd.DataFrame, ax: Axes) -> None:
    for shift, (name, colour) in zip((-0.12, 0.12), _MODELS.items(), strict=True):
        scores = table[[f"{name}_ve{suffix}" for suffix in _SETS]]
        low, median, high = scores.quantile([0.25, 0.5, 0.75]).clip(shape_drawing.FLOOR).to_numpy()
        places = [index + shift for index in range(len(_SETS))]
        ax.plot(places, scores.clip(shape_drawing.FLOOR).T, ".", color=colour, alpha=0.2)
        spread = [median - low, high - median]
        ax.errorbar(places, median, spread, fmt="o", color=colour, capsize=4, label=name.upper())
    style.reference(ax, y=0)
    ax.set_xticks(range(len(_SETS)), list(_SETS.values()))
    ax.set(xlabel="Training set", title="Median and quartiles of units")
    ax.set_ylabel(f"Variance explained (floor {shape_drawing.FLOOR})")
    ax.legend()


def _reduced_against_full(table: pd.DataFrame, ax: Axes) -> None:
    for name, colour in _MODELS.items():
        full, reduced = table[f"{name}_ve_full"], table[f"{name}_ve"]
        shape_drawing.against(ax, full, reduced, color=colour, label=name.upper())
    shape_drawing.unity(ax)
    ax.set(xlabel="Trained on the full set", ylabel="Trained on the reduced set")
    ax.set_title("Variance explained")
    ax.legend()

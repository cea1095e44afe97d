"""The shared noise: each unit's share, the modes, their number, and alignment with the signal."""

from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from nwbfi.core.result import Result
from nwbfi.figures import style

TITLE = "Shared noise"
CAPTION = (
    "Factor analysis of the residuals: the share of each unit's variance that is shared, the "
    "loadings on the first mode, the variance along each mode, the held-out likelihood of each "
    "number of factors, and the first mode's alignment with the signal beside shuffled stimuli."
)


def panels(result: Result, unit_ids: list[Any] | None) -> list[style.Panel]:
    """Return the panels that the result has something for."""
    row = result.table.to_dict("records")[0]
    drawn = [_shares]
    drawn += [_loadings, _modes] if row["d_shared"] else []
    drawn += [_likelihood] if "cross_validation" in result.tables else []
    drawn += [_alignment] if row["d_shared"] and "alignment_null" in row else []
    return [partial(panel, result, row) for panel in drawn]


def _shares(result: Result, row: dict[Any, Any], ax: Axes) -> None:
    ax.hist(result.tables["units"]["percent_shared"], range(0, 101, 5), color=style.BLUE)
    ax.axvline(row["percent_shared"], color=style.ORANGE)
    low, high = row["percent_shared_low"], row["percent_shared_high"]
    ax.axvspan(low, high, color=style.ORANGE, alpha=0.2, linewidth=0)
    ax.yaxis.set_major_locator(MaxNLocator("auto", integer=True))
    title = f"Mean {row['percent_shared']:.1f}% ({low:.1f} to {high:.1f})"
    ax.set(xlabel="Shared variance (%)", ylabel="Units", title=title)


def _loadings(result: Result, row: dict[Any, Any], ax: Axes) -> None:
    loadings = np.sort(result.tables["units"]["loading"])
    ax.plot(np.arange(1, len(loadings) + 1), loadings, "o", markersize=3, color=style.BLUE)
    style.reference(ax, y=0)
    ax.xaxis.set_major_locator(MaxNLocator("auto", integer=True))
    title = f"Loading similarity {row['loading_similarity']:.2f}"
    ax.set(xlabel="Units, sorted", ylabel="Loading on the first mode", title=title)


def _modes(result: Result, row: dict[Any, Any], ax: Axes) -> None:
    modes = result.tables["modes"]
    colours = [style.BLUE if mode <= row["d_shared"] else style.GREY for mode in modes["mode"]]
    ax.bar(modes["mode"], 100 * modes["variance"] / modes["variance"].sum(), color=colours)
    ax.xaxis.set_major_locator(MaxNLocator("auto", integer=True, min_n_ticks=1))
    title = f"95% lies in the first {row['d_shared']}"
    ax.set(xlabel="Mode", ylabel="Share of the shared variance (%)", title=title)


def _likelihood(result: Result, row: dict[Any, Any], ax: Axes) -> None:
    tried = result.tables["cross_validation"]
    ax.plot(tried["n_factors"], tried["held_out_gain"], "o-", markersize=3, color=style.BLUE)
    style.reference(ax, x=row["n_factors"])
    ax.xaxis.set_major_locator(MaxNLocator("auto", integer=True))
    ax.set(
        xlabel="Factors",
        ylabel="Held-out gain per trial (nats)",
        title=f"Cross-validation chooses {row['n_factors']}",
    )


def _alignment(result: Result, row: dict[Any, Any], ax: Axes) -> None:
    ax.plot(0, row["alignment"], "o", color=style.BLUE)
    ax.vlines(1, row["alignment_null_low"], row["alignment_null_high"], color=style.GREY)
    ax.plot(1, row["alignment_null"], "o", color=style.GREY)
    ax.set_xticks([0, 1], ["Measured", "Shuffled"])
    ax.set(
        xlim=(-0.6, 1.6),
        ylim=(-0.03, 1.03),
        xlabel="Stimuli",
        ylabel="Signal along the first mode",
        title=f"Alignment, p = {row['alignment_p_value']:.2g}",
    )

"""What the figures of thresholds share: accuracy against strength, and thresholds against time."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import FormatStrFormatter, LogLocator, NullFormatter

from nwbfi.analysis.behavior import sigmoids
from nwbfi.core.result import Result
from nwbfi.figures import style


def proportions(ax: Axes, x: pd.Series, p: pd.Series, n: pd.Series, colour: object) -> None:
    """Draw proportions with Wilson intervals of one standard error."""
    centre, reach = (n * p + 0.5) / (n + 1), np.sqrt(n * p * (1 - p) + 0.25) / (n + 1)
    ax.vlines(x, centre - reach, centre + reach, color=colour, linewidth=0.8)
    ax.plot(x, p, "o", markersize=4, color=colour)


def plain_log_axis(ax: Axes, name: str) -> None:
    """Make the x or y axis logarithmic, with plain numbers."""
    ax.set(**{f"{name}scale": "log"})
    axis = getattr(ax, f"{name}axis")
    low, high = axis.get_view_interval()
    axis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 200 * low else (1,)))
    axis.set_major_formatter(FormatStrFormatter("%g"))
    axis.set_minor_formatter(NullFormatter())


def window_axis(table: pd.DataFrame) -> tuple[str, str]:
    """Return the column that says where each growing window ends, and its label."""
    if "window_stop" in table:
        return "window_stop", "End of the window (s)"
    return "n_bins", "Time bins in the window"


def longest_window(table: pd.DataFrame) -> pd.DataFrame:
    """Return the rows of the longest window."""
    return table[table["n_bins"] == table["n_bins"].max()]


def _fitted(result: Result, fit: pd.Series, name: str, colour: str, ax: Axes) -> None:
    x = np.linspace(0, result.tables["levels"]["level"].max(), 200)
    lapse, scale = fit.get("lapse", 0), fit.get("alpha", fit.get("sigma"))
    parameters = np.array([[0, np.log(scale), fit.get("beta", 0), lapse, lapse]])
    y = sigmoids.proportion(result.provenance.parameters["model"], parameters, x)[0]
    value = f"{fit['threshold']:.3g}" + ("" if fit["threshold_in_range"] else ", out of range")
    ax.plot(x, y, color=colour, label=f"{name}: {value}")


def _beside(result: Result, name: str, unit: object) -> pd.DataFrame:
    """Return a table of the behaviour: on a unit's own trials, where units' trials differ."""
    each = result.tables.get(f"unit_{name}")
    own = None if each is None else each[each["unit_id"] == unit]
    return result.tables[name] if own is None or own.empty else own


def accuracy(result: Result, fit: pd.Series, points: pd.DataFrame, name: str, ax: Axes) -> None:
    """Draw one neurometric function, over the subject's psychometric function if there is one."""
    if "behavior" in result.tables:
        subject, seen = (
            _beside(result, name, fit.name) for name in ("behavior", "behavior_levels")
        )
        proportions(ax, seen["level"], seen["accuracy"], seen["n_trials"], style.ORANGE)
        _fitted(result, subject.iloc[0], "Subject", style.ORANGE, ax)
    if "accuracy_low" in points:
        ax.vlines(points["level"], points["accuracy_low"], points["accuracy_high"], linewidth=0.8)
    ax.plot(points["level"], points["accuracy"], "o", markersize=4, color=style.BLUE)
    _fitted(result, fit, name, style.BLUE, ax)
    parameters = result.provenance.parameters
    style.reference(ax, y=parameters["criterion"])
    ax.set(xlabel=f"Strength ({parameters['stimulus']})", ylabel="Proportion correct")
    ax.legend(title="Threshold")


def threshold_axis(result: Result, ax: Axes) -> None:
    """Finish a plot of thresholds with the subject's own, and the strengths that were tested."""
    if "behavior" in result.tables:
        subject = result.tables["behavior"]["threshold"].iloc[0]
        ax.axhline(subject, color=style.ORANGE, label="Subject")
    tested = result.tables["levels"]["level"]
    ax.axhspan(tested.min(), tested.max(), color=style.GREY, alpha=0.12, lw=0, label="Tested")
    plain_log_axis(ax, "y")
    ax.set_ylabel(style.label(result, "threshold", "Threshold"))
    ax.legend()

"""From a Result to its figure.

Each kind of result has a module of its name in ``kinds``, whose ``panels(result, unit_ids)``
returns functions that each draw on one Axes, the most telling first. If it picks example units,
its ``EXAMPLES`` says which.
"""

import importlib
import math
import pkgutil
from collections.abc import Callable, Sequence
from functools import partial
from types import ModuleType
from typing import Any

import matplotlib as mpl
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.text import Text

from nwbfi.core import catalogue
from nwbfi.core.errors import InputError, listing, unknown
from nwbfi.core.result import Result
from nwbfi.figures import kinds, style

_PANEL = (3.6, 2.9)  # inches


def drawable() -> list[str]:
    """Return the kinds of result that have a figure."""
    return [module.name for module in pkgutil.iter_modules(kinds.__path__)]


def _declared_figure(kind: str) -> Callable[..., object] | None:
    return next((one.figure for one in catalogue.of_kind(kind) if one.figure), None)


def has_figure(kind: str) -> bool:
    """Return whether a kind of result can be drawn, by nwbfi or by the lab that declared it."""
    return kind in drawable() or _declared_figure(kind) is not None


def _module(result: Result) -> ModuleType | None:
    if result.kind not in drawable():  # the kind comes from a file, so it is never imported blindly
        return None
    return importlib.import_module(f"{kinds.__name__}.{result.kind}")


def _captioned(figure: Figure, result: Result) -> Figure:
    """Say that the example units are the best ones, lest they be taken as typical."""
    count, examples = len(result.provenance.unit_ids), getattr(_module(result), "EXAMPLES", None)
    if examples and count > 1:
        figure.supxlabel(f"Of {count:,} units, the examples are {examples}.", fontsize=8)
    return figure


def _panels(result: Result, unit_ids: Sequence[Any] | None) -> list[style.Panel]:
    if not isinstance(result, Result):
        raise InputError(f"plot takes one Result; got a {type(result).__name__}.")
    if not has_figure(result.kind):
        raise InputError(
            f"There is no figure for {result.kind!r}, only for {listing(drawable(), 50)}."
        )
    for unit in unit_ids if unit_ids is not None and result.provenance.unit_ids else []:
        if unit not in result.provenance.unit_ids:
            raise unknown("analysed unit", unit, result.provenance.unit_ids)
    if (module := _module(result)) is None:
        if unit_ids is not None:
            raise InputError(f"The figure of {result.kind} takes no unit_ids. Leave them out.")
        figure: Any = _declared_figure(result.kind)
        return [partial(figure, result)]
    return module.panels(result, None if unit_ids is None else list(unit_ids))


def _as_plain_text(artist: Figure | Axes) -> None:
    """Keep dollar signs in users' names from being read as mathematics."""
    for text in artist.findobj(Text):
        if "$" in text.get_text() and "\\mathdefault" not in text.get_text():
            text.set_parse_math(False)


def _fill(figure: Figure, panels: list[style.Panel]) -> Figure:
    n_columns = (
        len(panels) if len(panels) <= 3 else 2 if len(panels) == 4 else 3 if len(panels) <= 9 else 4
    )
    n_rows = math.ceil(len(panels) / n_columns)
    width, height = _PANEL if len(panels) > 1 else (5.0, 3.8)
    figure.set_size_inches(width * n_columns, height * n_rows)
    figure.set_layout_engine("constrained")
    with mpl.rc_context(style.RC):
        for index, panel in enumerate(panels):
            panel(figure.add_subplot(n_rows, n_columns, index + 1))
    _as_plain_text(figure)
    return figure


def render(result: Result, more: Sequence[style.Panel] = ()) -> Figure:
    """Draw a result, and any `more` panels, on a figure that pyplot does not know of."""
    return _captioned(_fill(Figure(), [*_panels(result, None), *more]), result)


def plot(
    result: Result, *, ax: Axes | None = None, unit_ids: Sequence[Any] | None = None
) -> Figure:
    """Draw a result.

    Parameters
    ----------
    result : Result
    ax : matplotlib.axes.Axes, optional
        Draw only the figure's first panel, here.
    unit_ids : sequence, optional
        The units to show, in figures with a panel per unit. Default: the clearest few.

    Returns
    -------
    matplotlib.figure.Figure
    """
    panels = _panels(result, unit_ids)
    if ax is None:
        import matplotlib.pyplot as plt

        figure = _fill(plt.figure(), panels)
        return figure if unit_ids else _captioned(figure, result)
    with mpl.rc_context(style.RC):
        panels[0](ax)
    _as_plain_text(ax)
    return ax.get_figure(root=True)  # type: ignore[return-value]

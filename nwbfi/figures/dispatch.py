"""From a Result to its figure.

Each kind of result has a module of its name in ``kinds``, whose ``panels(result, unit_ids)``
returns functions that each draw on one Axes, the most telling first. A module may also state:

- ``EXAMPLES``: which units it picks when none are named, as the figure then says;
- ``DRAWS_UNITS``: that it draws named units, though it picks none. A module with neither is never
  given units: they are drawn among the others, or refused;
- ``NOTE``: a line under the figure, which owns up to anything else that it picks;
- ``PER_PAGE``: that a PDF holds every unit, this many to a page;
- ``HEIGHT``: the height of its panels, as a multiple of the usual;
- ``TITLE`` and ``CAPTION``, for the report.
"""

import importlib
import math
import pkgutil
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from nwbfi.core import catalogue
from nwbfi.core.errors import InputError, listing
from nwbfi.core.progress import progress
from nwbfi.core.result import Result
from nwbfi.figures import any_unit, journal, kinds, legends, naming, style

_PANEL = (3.6, 2.9)  # inches
_LONE_PANEL = (5.0, 3.8)
_NARROWEST_PANEL = 2.2
_MOST_PANELS = 100


def drawable() -> list[str]:
    """Return the kinds of result that have a figure."""
    return [module.name for module in pkgutil.iter_modules(kinds.__path__)]


def _declared_figure(kind: str) -> Callable[..., object] | None:
    return next((one.figure for one in catalogue.of_kind(kind) if one.figure), None)


def has_figure(kind: str) -> bool:
    """Return whether a kind of result can be drawn, by nwbfi or by the lab that declared it."""
    return kind in drawable() or _declared_figure(kind) is not None


def stated(kind: str, name: str, default: Any = None) -> Any:
    """Return what the module of a kind of result states under a name."""
    if kind not in drawable():  # the kind comes from a file, so it is never imported blindly
        return default
    return getattr(importlib.import_module(f"{kinds.__name__}.{kind}"), name, default)


def _panels(result: Result, unit_ids: Sequence[Any] | None) -> list[style.Panel]:
    if not isinstance(result, Result):
        raise InputError(f"plot takes one Result; got a {type(result).__name__}.")
    if not has_figure(result.kind):
        raise InputError(
            f"There is no figure for {result.kind!r}, only for {listing(drawable(), 50)}."
        )
    chosen = None if unit_ids is None else naming.resolved(result, unit_ids)
    if chosen and not (stated(result.kind, "EXAMPLES") or stated(result.kind, "DRAWS_UNITS")):
        return any_unit.panels(result, chosen)
    if (own := stated(result.kind, "panels")) is None:
        figure: Any = _declared_figure(result.kind)
        return [partial(figure, result)]
    panels = own(result, chosen)
    if chosen and len(panels) > _MOST_PANELS:
        raise InputError(
            f"{len(chosen):,} units would take {len(panels):,} panels, and a figure holds "
            f"{_MOST_PANELS}. Name fewer units at a time."
        )
    return panels


def _examples_note(result: Result) -> str:
    """Say how the example units were picked, lest they be taken as typical."""
    count, examples = len(result.provenance.unit_ids), stated(result.kind, "EXAMPLES")
    if not examples or count <= stated(result.kind, "PER_PAGE", 1):
        return stated(result.kind, "NOTE", "")
    return f"Of {count:,} units, the examples are {examples}."


def _draw(axes: Sequence[Axes], panels: Sequence[style.Panel], small: bool) -> None:
    """Draw panels in the user's style. What the axes held before stays as it was."""
    figure, swaps = axes[0].figure.figure, journal.her_colours()
    before = set(figure.findobj()) if swaps else set()
    others = set(figure.axes) - set(axes)
    with mpl.rc_context(journal.settings(small)):
        for ax, panel in zip(axes, panels, strict=False):
            panel(ax)
    drawn = [ax for ax in figure.axes if ax not in others]
    for ax in drawn:
        journal.as_plain_text(ax)
    if swaps:
        journal.recolour([one for one in figure.findobj() if one not in before], swaps)
    legends.clear_of_data(drawn)


def _fill(
    figure: Figure, kind: str, panels: list[style.Panel], note: str, width: float | None
) -> Figure:
    count = len(panels)
    n_columns = count if count <= 3 else 2 if count == 4 else 3 if count <= 9 else 4
    across, down = _PANEL if count > 1 else _LONE_PANEL
    if width is not None:
        n_columns = max(1, min(n_columns, int(width / _NARROWEST_PANEL)))
        across, down = width / n_columns, min(0.8 * width / n_columns, down)
    n_rows = math.ceil(count / n_columns)
    figure.set_size_inches(across * n_columns, down * n_rows * stated(kind, "HEIGHT", 1))
    figure.set_layout_engine("constrained")
    with mpl.rc_context(journal.settings(width is not None)):
        grid = figure.add_gridspec(n_rows, n_columns)
        axes = [figure.add_subplot(grid[index]) for index in range(count)]
        if note:
            figure.supxlabel(note, wrap=True)
    _draw(axes, panels, width is not None)
    return figure


def render(
    result: Result,
    more: Sequence[style.Panel] = (),
    *,
    unit_ids: Sequence[Any] | None = None,
    width: float | str | None = None,
) -> Figure:
    """Draw a result, and any `more` panels, on a figure that pyplot does not know of."""
    panels = [*_panels(result, unit_ids), *more]
    note = _examples_note(result) if unit_ids is None else ""
    return _fill(journal.EditableFigure(), result.kind, panels, note, journal.inches(width))


def _pages(result: Result, width: float | str | None) -> Iterator[Figure]:
    per_page, ids = stated(result.kind, "PER_PAGE"), result.provenance.unit_ids
    with progress("Drawing units", len(ids)) as advance:
        for first in range(0, len(ids), per_page):
            yield render(result, unit_ids=(shown := ids[first : first + per_page]), width=width)
            advance(len(shown))


def save(path: Path, result: Result, width: float | str | None = None) -> None:
    """Draw a result into a file, in the format that its name ends with."""
    form = path.suffix[1:].lower()
    for_print = width is not None or form in ("pdf", "svg", "eps")
    hers = mpl.rcParams["savefig.dpi"]
    dpi = hers if hers != "figure" else 300 if for_print else 150
    if form != "pdf" or not stated(result.kind, "PER_PAGE") or not result.provenance.unit_ids:
        render(result, width=width).savefig(path, dpi=dpi, format=form)
        return
    from matplotlib.backends.backend_pdf import PdfPages

    with journal.editable_text(), PdfPages(path) as pdf:  # fonts are embedded as it closes
        for page in _pages(result, width):
            pdf.savefig(page, dpi=dpi)


def plot(
    result: Result,
    *,
    ax: Axes | Sequence[Axes] | None = None,
    unit_ids: Sequence[Any] | None = None,
    width: float | str | None = None,
) -> Figure:
    """Draw a result, in your matplotlib style where you have set one.

    The figure's ``savefig`` keeps text editable in PDF and SVG, and uses no Type 3 font.

    Parameters
    ----------
    result : Result
    ax : matplotlib.axes.Axes, or several, optional
        Draw here: the figure's first panel, or as many panels as there are axes.
    unit_ids : sequence, optional
        Draw these units, by id or by label. A result with nothing on single units refuses them.
        Default: the population, and examples that are picked as the figure says.
    width : {"single", "double"}, float or str, optional
        One column of a journal (85 mm), two (175 mm), a number of millimetres, or text such as
        ``"3.4in"``. Panels are arranged to fit, with type of 6.5 to 8 points.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import nwbfi
    >>> responses = nwbfi.Responses([[1], [2], [6], [7]], {"contrast": [0, 0, 1, 1]})
    >>> figure = nwbfi.plot(nwbfi.tuning_curves(responses, "contrast"), width="single")
    >>> round(float(figure.get_figwidth()) * 25.4)
    85
    """
    panels, size = _panels(result, unit_ids), journal.inches(width)
    note = _examples_note(result) if unit_ids is None else ""
    if ax is None:
        import matplotlib.pyplot as plt

        figure = plt.figure(FigureClass=journal.EditableFigure)
        return _fill(figure, result.kind, panels, note, size)
    axes = list(np.ravel(np.array(ax, dtype=object)))
    if not axes or not all(isinstance(one, Axes) for one in axes):
        raise InputError(f"ax must be a matplotlib Axes, or several; got a {type(ax).__name__}.")
    if width is not None:
        raise InputError("Your axes set the size, so give either ax or width.")
    _draw(axes, [partial(_owned_up, result, note, panel) for panel in panels], False)
    return axes[0].figure.figure


def _owned_up(result: Result, note: str, panel: style.Panel, ax: Axes) -> None:
    """On the user's own figure, which gets no caption, an example says that it is one."""
    panel(ax)
    picked, title = stated(result.kind, "EXAMPLES"), ax.get_title()
    legend = ax.get_legend()
    texts = [title, *(text.get_text() for text in (legend.get_texts() if legend else []))]
    if note and picked and any(text.lower().startswith("unit ") for text in texts):
        ax.title.set_text(f"{title}\n(picked as one of {picked})".strip())
    elif note and not picked:
        ax.title.set_text(f"{title}\n(picked as the best)".strip())

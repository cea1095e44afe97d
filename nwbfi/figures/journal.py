"""What a journal and a user's own style ask of a figure: its width, its fonts and its colours."""

from numbers import Real
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import Collection
from matplotlib.colors import to_hex, to_rgb, to_rgba_array
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.text import Text

from nwbfi.core.errors import InputError, show
from nwbfi.figures import style

WIDTHS = {"single": 85.0, "double": 175.0}
"""The usual widths of one column and of two, in millimetres."""

_NARROWEST, _WIDEST = 40, 1000  # mm
_SMALL_TYPE = {"axes.titlesize": 8, "axes.labelsize": 7, "figure.labelsize": 7}
_EDITABLE: Any = {"pdf.fonttype": 42, "ps.fonttype": 42, "svg.fonttype": "none"}


class EditableFigure(Figure):
    """A figure whose text stays text in PDF, EPS and SVG."""

    def savefig(self, *args: Any, **kwargs: Any) -> None:
        with editable_text():
            super().savefig(*args, **kwargs)


def editable_text() -> Any:
    """Return the context in which files get TrueType fonts, or text elements."""
    return mpl.rc_context(_EDITABLE)


def inches(width: object) -> float | None:
    """Read a width: a name in `WIDTHS`, millimetres, or text such as 8.5cm or 3.4in."""
    if width is None:
        return None
    millimetres = np.nan
    if isinstance(width, Real) and not isinstance(width, bool):
        millimetres = float(width)
    elif isinstance(width, str):
        text = width.strip().lower()
        factor = {"mm": 1.0, "cm": 10.0, "in": 25.4}.get(text[-2:])
        try:
            millimetres = WIDTHS.get(text) or (float(text[:-2]) * factor if factor else float(text))
        except ValueError:
            millimetres = np.nan
    if not _NARROWEST <= millimetres <= _WIDEST:
        raise InputError(
            f"A figure's width is single, double, {_NARROWEST} to {_WIDEST} millimetres, or has "
            f"its unit, as in 8.5cm or 3.4in; got {show(width)}."
        )
    return millimetres / 25.4


def _is_hers(name: str) -> bool:
    return bool(mpl.rcParams[name] != mpl.rcParamsDefault[name])  # type: ignore[index]


def settings(small: bool) -> Any:
    """Return nwbfi's settings, but for those that the user's style has changed."""
    sizes = {name: 6.5 for name in style.RC if name.endswith("size")} | _SMALL_TYPE
    ours = style.RC | sizes if small else style.RC
    return {
        name: value
        for name, value in ours.items()
        if not _is_hers(name) and not (name.endswith("size") and _is_hers("font.size"))
    }


def her_colours() -> dict[str, Any]:
    """Pair nwbfi's colours with those of the user's style, if it has any."""
    swaps = {}
    if _is_hers("axes.prop_cycle") and (
        hers := mpl.rcParams["axes.prop_cycle"].by_key().get("color")
    ):
        ours = [to_hex(colour) for colour in style.COLOURS[:-1]]
        if not set(ours) & {to_hex(colour) for colour in hers}:  # else she uses them already
            swaps = dict(zip(ours, map(to_rgb, hers), strict=False))
    if _is_hers("text.color"):
        swaps["#000000"] = to_rgb(mpl.rcParams["text.color"])
    return swaps


def _swapped(colours: Any, swaps: dict[str, Any]) -> Any:
    """Return colours with the swaps made, shape (colours, 4); None if none applies."""
    rgba = to_rgba_array(colours).copy()
    names = [to_hex(one) if one[3] else "" for one in rgba]
    for row, name in enumerate(names):
        rgba[row, :3] = swaps.get(name, rgba[row, :3])
    return rgba if swaps.keys() & set(names) else None


def recolour(artists: list[Any], swaps: dict[str, Any]) -> None:
    """Swap the plain colours of some artists. Colour maps stay as they are."""
    parts = {
        Line2D: ("markerfacecolor", "markeredgecolor", "color"),
        Patch: ("facecolor", "edgecolor"),
        Collection: ("facecolor", "edgecolor"),
        Text: ("color",),
    }
    for artist in artists if swaps else []:
        many = isinstance(artist, Collection)
        if many and artist.get_array() is not None:
            continue
        for part in next((own for kind, own in parts.items() if isinstance(artist, kind)), ()):
            if (new := _swapped(getattr(artist, f"get_{part}")(), swaps)) is not None:
                artist.set(**{part: new if many else tuple(new[0])})


def as_plain_text(ax: Axes | Figure) -> None:
    """Keep dollar signs in users' names from being read as mathematics."""
    for text in ax.findobj(Text):
        if "$" in text.get_text() and "\\mathdefault" not in text.get_text():
            text.set_parse_math(False)

"""Moving legends off the data, once a figure has its layout."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PathCollection
from matplotlib.legend import Legend
from matplotlib.path import Path
from matplotlib.transforms import Bbox, ScaledTranslation

from nwbfi.figures import style

_PLACES: list[Any] = [
    "upper right",
    "upper left",
    "lower right",
    "lower left",
    "upper center",
]
_PLACES += ["center right", "center left", "lower center"]
_MARGIN = 3  # points around a legend, which a marker's edge may reach into


def _marks(ax: Axes) -> Iterator[tuple[Path, str]]:
    """Yield what is drawn, in pixels, each as "points", a "line" or an "area"."""
    for line in ax.lines:
        if line.get_gid() != style.GUIDE:
            path = line.get_transform().transform_path(line.get_path())
            yield path, "points" if line.get_linestyle() == "None" else "line"
    for patch in ax.patches:
        if patch.get_data_transform() == ax.transData and patch.get_window_extent().height:
            yield patch.get_transform().transform_path(patch.get_path()), "area"
    for drawn in ax.collections:
        if isinstance(drawn, PathCollection):
            offsets: np.ndarray = np.ma.filled(np.ma.asarray(drawn.get_offsets(), float), np.nan)
            yield Path(drawn.get_offset_transform().transform(offsets)), "points"
        elif drawn.get_array() is not None:  # a map, which fills its panel
            yield Path.unit_rectangle().transformed(ax.transAxes), "area"
        else:
            kind = "line" if isinstance(drawn, LineCollection) else "area"
            for path in drawn.get_paths():
                yield drawn.get_transform().transform_path(path), kind
    for other in [*ax.images, *ax.texts]:
        yield Path(other.get_window_extent().corners()[[0, 1, 3, 2, 0]]), "area"


def _touches(box: Bbox, path: Path, kind: str) -> bool:
    points = np.asarray(path.vertices)
    known = np.isfinite(points).all(axis=1)
    if box.count_contains(points[known]):
        return True
    if kind == "points" or known.sum() < 2:
        return False
    return path.intersects_bbox(box, filled=kind == "area")


def _is_clear(legend: Legend, marks: list[tuple[Path, str]]) -> bool:
    ax = legend.axes
    box = legend.get_window_extent()
    if not box.overlaps(ax.bbox):
        return True
    if box.width > ax.bbox.width or box.height > ax.bbox.height:
        return False
    box = box.padded(_MARGIN * ax.figure.dpi / 72)
    return not any(_touches(box, path, kind) for path, kind in marks)


def _make_headroom(ax: Axes, legend: Legend) -> bool:
    """Raise the top of the y axis by the legend's height, if that leaves the data enough room."""
    share = (legend.get_window_extent().height + 16 * ax.figure.dpi / 72) / ax.bbox.height
    mapped = ax.images or any(drawn.get_array() is not None for drawn in ax.collections)
    if share > 0.5 or mapped or ax.get_aspect() != "auto" or ax.name != "rectilinear":
        return False
    limits, low = ax.get_ylim(), ax.get_ylim()[0]
    legend.set_loc("upper right")
    ax.set_ylim(low, (ax.transAxes - ax.transData).transform((0, 1 / (1 - share)))[1])
    for place in _PLACES[:2]:
        legend.set_loc(place)
        if _is_clear(legend, list(_marks(ax))):
            return True
    ax.set_ylim(limits)
    return False


def _settle(ax: Axes) -> bool:
    """Find one legend a clear place. Return whether it had to leave its panel."""
    legend = ax.get_legend()
    assert legend is not None
    marks = list(_marks(ax))
    if not legend.get_window_extent().overlaps(ax.bbox):
        return False
    legend.set_bbox_to_anchor(None)
    for place in _PLACES:
        legend.set_loc(place)
        if _is_clear(legend, marks):
            return False
    if _make_headroom(ax, legend):
        return False
    # Beside the panel if it is narrow, and else below its labels.
    if legend.get_window_extent().width < 0.45 * ax.bbox.width:
        legend.set_loc("upper left")
        legend.set_bbox_to_anchor((1, 1))
    else:
        below = ax.xaxis.get_tightbbox()
        drop = (ax.bbox.y0 - below.y0) / ax.figure.dpi if below else 0
        shift = ScaledTranslation(0, -drop, ax.figure.dpi_scale_trans)
        legend.set_loc("upper center")
        legend.set_bbox_to_anchor((0.5, 0), ax.transAxes + shift)
    return True


def clear_of_data(axes: Sequence[Axes]) -> None:
    """Put each legend where it hides nothing: in a corner, above the data, or outside."""
    having = [ax for ax in axes if ax.get_legend() is not None]
    if not having:
        return
    figure = having[0].figure.figure
    for ax in having:  # one that is still inside must not squeeze the layout
        legend = ax.get_legend()
        legend.set_in_layout(not legend.get_window_extent().overlaps(ax.bbox))  # type: ignore[union-attr]
    for _ in range(2):  # a legend that leaves its panel changes the others' size
        if (engine := figure.get_layout_engine()) is not None:
            engine.execute(figure)
        moved = []
        for ax in having:
            ax.apply_aspect()
            if _settle(ax):
                moved.append(ax)
                ax.get_legend().set_in_layout(True)  # type: ignore[union-attr]
        if not moved:
            break

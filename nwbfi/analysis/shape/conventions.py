"""Other labs' conventions for rotations and for y, and the signs that one of them is in use."""

from typing import Literal, NamedTuple

import numpy as np

from nwbfi.analysis.shape.shapes import Shapes
from nwbfi.analysis.shape.stimuli import Stimuli, rotated
from nwbfi.core.checks.registry import is_on, report
from nwbfi.core.columns import Array
from nwbfi.numerics.moments import ratio

Coding = Literal["degrees", "radians", "index"]

_EVIDENCE = 12.0  # log likelihood ratio, of all the units together


class Convention(NamedTuple):
    """How the trials state a rotation, and the outlines their y."""

    clockwise: bool = False
    coding: Coding = "degrees"
    y_down: bool = False

    def degrees(self, stated: Array) -> Array:
        """Return rotations in degrees counter-clockwise."""
        if self.coding == "radians":
            stated = np.degrees(stated).round(2)
        elif self.coding == "index" and np.isfinite(stated).any():
            first, last = np.nanmin(stated), np.nanmax(stated)
            stated = (stated - first) * 360 / (last - first + 1)
        return -stated if self.clockwise else stated


def check_coding(name: str | None, turns: Array, convention: Convention) -> None:
    """Report rotations, read as degrees, that are too small to be."""
    turns = np.unique(np.minimum(turns, 360 - turns))
    if convention.coding != "degrees" or len(turns) < 2:
        return
    if turns[0] in (0, 1) and (np.diff(turns) == 1).all() and len(turns) <= 36:
        report(
            "rotation_sense",
            f"{name!r} counts from {turns[0]:g} to {turns[-1]:g}, as the number of a rotation "
            "would; it was read as degrees. Give --rotation-coding index.",
        )
    elif turns[-1] < 6.3:
        report(
            "rotation_sense",
            f"{name!r} stays within 6.3, as radians would; it was read as degrees. Give "
            "--rotation-coding radians.",
        )


def _templates(stimuli: Stimuli) -> Array:
    """Return the responses of coarse models of curvature and light: templates x stimuli."""
    angle, curvature = stimuli.padded_features()  # features x stimuli
    around = np.cos(angle - np.linspace(0, 2 * np.pi, 16, endpoint=False)[:, None, None]) - 1
    bend = (curvature - np.linspace(-0.6, 1, 5)[:, None, None]) ** 2
    tuned = [np.exp((around[:, None] / kappa - bend / 0.16).max(axis=2)) for kappa in (0.15, 0.6)]
    return np.concatenate([np.reshape(tuned, (-1, angle.shape[1])), stimuli.images(6).T])


def _best_fit(stimuli: Stimuli, rates: Array) -> Array:
    """Return the share of each unit's variance that its best template explains."""
    templates = _templates(stimuli)
    templates = templates - templates.mean(axis=1, keepdims=True)
    centred = np.nan_to_num(rates - np.nanmean(rates, axis=1, keepdims=True))
    lengths = np.outer(np.linalg.norm(centred, axis=1), np.linalg.norm(templates, axis=1))
    return np.nan_to_num(ratio(centred @ templates.T, lengths) ** 2).max(axis=1).clip(0, 0.999)


def check_sense(shapes: Shapes, stimuli: Stimuli, rates: Array, convention: Convention) -> None:
    """Report rates, shape (units, stimuli), that fit better if the shapes turn the other way."""
    turns = stimuli.table["rotation"]
    if not is_on("rotation_sense") or not (turns % 180).any():
        return
    other = rotated(shapes, stimuli.table.assign(rotation=-turns), convention.y_down)
    given, reversed_ = _best_fit(stimuli, rates), _best_fit(other, rates)
    evidence = np.isfinite(rates).sum(axis=1) / 2 * np.log((1 - given) / (1 - reversed_))
    telling = evidence[abs(evidence) > 3]
    gain = (reversed_ - given)[abs(evidence) > 3]
    if (
        evidence.sum() > _EVIDENCE
        and len(telling)
        and np.mean(telling > 0) >= 0.75
        and gain.mean() > 0.05
    ):
        remedy = "leave out --clockwise" if convention.clockwise else "give --clockwise"
        flip = "leave out" if convention.y_down else "give"
        report(
            "rotation_sense",
            f"{np.sum(telling > 0)} of {len(rates)} units are fitted clearly better if the shapes "
            f"turn the other way. If that is how rotations were logged, {remedy}; if it is the "
            f"outlines' y that points the other way, {flip} --y-down.",
        )

"""A simulated recording of shape-tuned neurons, whose tuning is known."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from nwbfi.analysis.shape import curvature
from nwbfi.analysis.shape.shapes import as_shapes
from nwbfi.analysis.shape.stimuli import Stimuli, rotated
from nwbfi.core.arguments import checked
from nwbfi.core.columns import Array, names_of, numeric_column
from nwbfi.core.errors import InputError, check_choice
from nwbfi.core.limits import check_count, check_size
from nwbfi.core.session import Session
from nwbfi.core.store import MemoryStore
from nwbfi.numerics.resampling import generator
from nwbfi.simulation.recording import (
    SimulatedRecording,
    array_layout,
    simulated_metadata,
    spike_trains,
)
from nwbfi.simulation.shape_sets import curvature_series

MODELS = ("apc", "linear", "untuned")
TUNING = ["preferred_angle", "preferred_curvature", "angle_width", "curvature_width"]

_SHOWN, _PERIOD = 0.5, 0.75  # s
_RESTING, _GAIN = 5.0, 40.0  # spikes/s
_PIXELS = 32


@checked
def simulate_shape_recording(
    outlines: Any = None,
    neurons: int | pd.DataFrame = 24,
    *,
    model: str | Sequence[str] = MODELS,
    rotations: Sequence[float] = (0, 45, 90, 135, 180, 225, 270, 315),
    n_repeats: int = 5,
    seed: int = 0,
) -> SimulatedRecording:
    """Simulate Poisson neurons that see each shape at each rotation for 0.5 s, and blanks.

    Rates are 5 + 40 f spikes/s, and 5 on blanks. For an ``"apc"`` neuron f is the tuning of
    `shape_selectivity`'s APC model. For a ``"linear"`` one it is the image weighted by a Gaussian
    blob near the boundary, scaled to run from 0 to 1. For an ``"untuned"`` one it is 0.25.

    Parameters
    ----------
    outlines : Shapes, or anything that `Shapes` takes, optional
        Default: `curvature_series`.
    neurons : int or DataFrame
        How many to draw at random; or a row for each APC neuron, with ``preferred_angle`` and
        ``angle_width`` (degrees), ``preferred_curvature`` and ``curvature_width``.
    model : str or sequence of str
        The kinds of random neuron, taken in turn.
    rotations : sequence of float
        Degrees counter-clockwise.
    n_repeats : int
        Trials of each stimulus.
    seed : int

    Returns
    -------
    SimulatedRecording
        ``session`` has the trial columns ``shape`` (``"blank"`` on blanks) and ``rotation``, and
        the table ``shape_outlines``. ``units`` has each neuron's ``model`` and, if it is an APC
        one, its tuning. ``truth`` has the ``baseline`` and ``gain`` in spikes/s.

    Examples
    --------
    >>> import nwbfi
    >>> simulated = nwbfi.simulate_shape_recording(nwbfi.curvature_series(5), 3)
    >>> simulated.units["model"].tolist()
    ['apc', 'linear', 'untuned']
    """
    shapes = curvature_series() if outlines is None else as_shapes(outlines)
    turns = np.asarray(rotations, float).ravel()
    if not (turns.size and np.isfinite(turns).all()):
        raise InputError(f"rotations must be one or more angles in degrees; got {rotations!r}.")
    rng = generator(seed)
    truth = _neurons(rng, neurons, names_of(model))
    n_stimuli, n_blanks = len(shapes) * len(turns), len(turns)
    n_trials = check_count("n_repeats", n_repeats, least=1) * (n_stimuli + n_blanks)
    check_size("Simulate fewer.", trials=n_trials, units=len(truth), spikes=25)
    shown = pd.DataFrame({"shape": shapes.names}).merge(pd.DataFrame({"rotation": turns}), "cross")
    drive = _drive(rng, rotated(shapes, shown), truth)

    order = np.minimum(rng.permutation(n_trials) % (n_stimuli + n_blanks), n_stimuli)
    rates = _RESTING + _GAIN * np.c_[drive, np.zeros(len(truth))].T[order]
    start = 1 + _PERIOD * np.arange(n_trials)
    trials = pd.DataFrame({"start_time": start, "stop_time": start + _SHOWN})
    trials["shape"] = np.array([*shown["shape"], "blank"])[order]
    trials["rotation"] = np.r_[shown["rotation"], 0][order]
    counts, resting = rng.poisson(_SHOWN * rates), np.full(len(truth), _RESTING)
    units, table = array_layout(len(truth)), shapes.to_table()
    store = MemoryStore(
        units,
        {"trials": trials.rename_axis("trial_id")},
        spike_trains(rng, start, np.full(n_trials, _SHOWN), counts, resting),
        other_tables={"processing/stimuli/shape_outlines": table},
        description=simulated_metadata("Simulated responses to shapes, with known tuning"),
    )
    levels = {"baseline": _RESTING, "gain": _GAIN}
    return SimulatedRecording(Session(store), levels, truth.set_axis(units.index))


def _neurons(rng: np.random.Generator, given: Any, models: list[str]) -> pd.DataFrame:
    if isinstance(given, pd.DataFrame):
        table = pd.DataFrame({name: numeric_column(given, name, "neuron") for name in TUNING})
        if (
            table.empty
            or not np.isfinite(table).all(axis=None)
            or table[TUNING[2:]].le(0).any(axis=None)
        ):
            raise InputError("Each neuron needs a row of finite values, with widths above zero.")
        return table.assign(model="apc")
    for name in models or [""]:
        check_choice("model", name, MODELS)
    count = check_count("neurons", given, least=1, most=10_000)
    drawn = rng.uniform([0, -0.6, 25, 0.2], [360, 1, 60, 0.5], (count, len(TUNING)))
    kinds = np.resize(models, count)
    drawn[kinds != "apc"] = np.nan
    return pd.DataFrame(drawn, columns=TUNING).assign(model=kinds)


def _drive(rng: np.random.Generator, stimuli: Stimuli, truth: pd.DataFrame) -> Array:
    """Return each neuron's response from 0 to 1, shape (neurons, stimuli)."""
    drive = np.full((len(truth), len(stimuli.table)), 0.25)
    angle, bend = stimuli.padded_features()
    images, axis = stimuli.images(_PIXELS), np.linspace(-1, 1, _PIXELS)
    place, variance = (axis + 1j * axis[:, None]).ravel(), images.var(axis=0)
    for row, (mu_a, mu_c, angle_width, sigma, kind) in enumerate(truth.to_numpy()):
        if kind == "apc":
            widths = 2 * np.log(np.radians(angle_width)), np.log(sigma)
            drive[row] = curvature.tuning(angle, bend, np.radians(mu_a), mu_c, *widths).max(axis=0)
        elif kind == "linear" and variance.any():
            centre = rng.choice(place, p=variance / variance.sum())
            summed = images @ np.exp(-(np.abs(place - centre) ** 2) / (2 * 0.3**2))
            drive[row] = (summed - summed.min()) / np.ptp(summed)
    return drive

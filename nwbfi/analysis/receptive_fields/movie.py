"""A noise movie, and each unit's spikes on the clock of its frames."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from nwbfi.analysis.receptive_fields.detection import Grid
from nwbfi.core.columns import Array
from nwbfi.core.errors import InputError, check_choice, listing
from nwbfi.core.limits import check_size
from nwbfi.core.on_demand import path_named
from nwbfi.core.responses import Responses
from nwbfi.core.session import Session, count_in, store_of
from nwbfi.core.store import FRAMES

_PAUSE = 2.5  # usual frame lengths between two frames, beyond which the movie counts as stopped
_SPARSE = 0.75  # share of the pixels at the background, from which noise counts as sparse


class Movie(NamedTuple):
    """The stimulus in consecutive slots: its frames, and blanks at each pause and the end."""

    grid: Grid
    contrast: Array  # positions x slots, less each position's mean; zero in blank slots
    shown: Array  # per slot: whether it holds a frame
    start: Array  # per slot, in seconds
    length: Array
    period: float  # the usual length
    n_lags: int  # in frames
    polarity: str


def movie_of(
    session: Session, movie: Any, max_lag: float, polarity: str, extent: Sequence[float] | None
) -> Movie:
    """Check a movie, given by name or as (frames, times), and lay it out in slots."""
    check_choice("polarity", polarity, ["auto", "signed", "on", "off", "both"])
    frames, times = _checked(_frames(session, movie))
    period = float(np.median(np.diff(times)))
    if not 0 < max_lag < period * len(times) / 10:
        raise InputError(
            "max_lag is in seconds, and must be positive and under a tenth of the movie's "
            f"{period * len(times):.4g} s; got {max_lag}."
        )
    n_lags = max(1, int(np.ceil(max_lag / period - 1e-6)))
    until_next = np.diff(times, append=np.inf)
    paused = until_next > _PAUSE * period
    n_slots = np.where(paused, np.minimum(n_lags + 1, np.floor(until_next / period)), 1).astype(int)
    frame = np.repeat(np.arange(len(times)), n_slots)
    later = np.arange(len(frame)) - (np.cumsum(n_slots) - n_slots)[frame]
    check_size("Use fewer pixels or frames.", 300_000_000, frames=len(frame), pixels=frames[0].size)

    values, polarity = _contrast(frames, polarity)
    varies = np.ptp(values, axis=0).T > 0
    grid, flipped = _grid(varies, extent)
    values = np.flip(values.transpose(2, 1, 0), flipped)[grid.probed]
    contrast = np.zeros((len(values), len(frame)), np.float32)
    contrast[:, later == 0] = values - values.mean(axis=1, keepdims=True, dtype=float)
    start, length = times[frame] + later * period, np.where(paused, period, until_next)[frame]
    return Movie(grid, contrast, later == 0, start, length, period, n_lags, polarity)


def _frames(session: Session, movie: Any) -> Any:
    """Return a movie's series. Of an IndexSeries, that is the images which it shows."""
    if not isinstance(movie, str):
        origin = getattr(movie, "origin", None)
        if origin is None or origin.path not in store_of(session).index_series():
            return movie
        movie = origin.path
    path = path_named("time series", movie, list(session.series))
    return session.series[path + FRAMES if path in store_of(session).index_series() else path]


def _checked(movie: Any) -> tuple[Array, Array]:
    try:
        frames, times = np.asarray(movie[0]), np.asarray(movie[1], float).ravel()
    except (TypeError, ValueError, IndexError, KeyError):
        raise InputError("movie is the name of a time series, or (frames, times).") from None
    if frames.ndim == 4 and frames.shape[3] in (1, 3):  # grey stored as colour
        frames = frames.mean(axis=3, dtype=np.float32)
    if frames.ndim != 3 or len(frames) != len(times) or frames.dtype.kind not in "biuf":
        raise InputError(
            "A movie holds numbers of shape (frames, x, y), with a time for each frame; got "
            f"{frames.shape} and {len(times):,} times."
        )
    if len(times) < 100 or not (np.isfinite(times).all() and (np.diff(times) > 0).all()):
        raise InputError("A movie needs at least 100 frames, whose times increase.")
    if not np.isfinite(frames).all():
        raise InputError(
            "The movie has pixels that are not finite. Give them the background's value."
        )
    return frames, times


def _contrast(frames: Array, polarity: str) -> tuple[Array, str]:
    values = frames.astype(np.float32)
    values -= np.median(values[:: max(1, len(values) // 500)])
    if polarity == "auto":
        sparse = (values == 0).mean() >= _SPARSE
        polarity = "both" if sparse and values.min() < 0 else "signed"
    if polarity != "signed":
        sign = {"on": 1, "off": -1}.get(polarity)
        values = np.abs(values) if sign is None else np.maximum(sign * values, 0)
    if not np.ptp(values, axis=0).any():
        raise InputError(f"With the polarity {polarity!r}, no pixel of the movie ever changes.")
    return values, polarity


def _grid(varies: Array, extent: Sequence[float] | None) -> tuple[Grid, tuple[int, ...]]:
    """Return the grid, and the axes (0 for y) that are turned round so that it increases."""
    n_y, n_x = varies.shape
    ends = np.array([0, n_x - 1, 0, n_y - 1] if extent is None else extent, float)
    if extent is not None and not (
        ends.shape == (4,) and np.isfinite(ends).all() and (ends[::2] != ends[1::2]).all()
    ):
        raise InputError(
            "extent is the x of the first and last pixel's centre, then their y; got "
            f"{listing(ends.ravel())}."
        )
    x, y = np.linspace(ends[0], ends[1], n_x), np.linspace(ends[2], ends[3], n_y)
    flipped = tuple(axis for axis, along in enumerate([y, x]) if along[0] > along[-1])
    return Grid(np.sort(x), np.sort(y), np.flip(varies, flipped)), flipped


def counted(
    session: Session, movie: Movie, units: str | None, subframes: int
) -> tuple[Responses, Array]:
    """Count spikes in equal parts of each slot. The rates are units x parts x slots, or NaN."""
    edges = movie.start[:, None] + movie.length[:, None] * np.linspace(0, 1, subframes + 1)
    parts = pd.DataFrame({"start_time": edges[:, :-1].ravel(), "stop_time": edges[:, 1:].ravel()})
    found = count_in(session, parts, units)
    rates = np.full((len(found.units), len(parts)), np.nan, np.float32)
    rates[:, found.trials.index] = found.rates[:, :, 0].T
    return found, rates.reshape(len(rates), -1, subframes).swapaxes(1, 2)

"""A simulated learning study: daily recordings in which a rise of redundancy can be planted."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from typing import NamedTuple

import numpy as np
import pandas as pd

from nwbfi.core.arguments import checked
from nwbfi.core.columns import Array
from nwbfi.core.errors import InputError, show
from nwbfi.core.limits import check_count, check_size
from nwbfi.core.responses import Responses
from nwbfi.core.session import Session
from nwbfi.core.store import MemoryStore, Series
from nwbfi.numerics.resampling import generator
from nwbfi.simulation.recording import array_layout, simulated_metadata, spike_trains

SIGNALS = np.array([-16, -12, -8, -4, 0, 4, 8, 12, 16])

_LEAD, _LATENCY, _BIN, _N_BINS, _PERIOD = 0.2, 0.05, 0.2, 8, 2.0  # s, but for the count of bins
_WINDOW = _BIN * _N_BINS
_PASSIVE, _PASSIVE_PERIOD = 0.4, 0.8  # s
_RAMP = (2 * np.arange(_N_BINS) + 1) / _N_BINS  # feedback in each bin, relative to its mean
_SLOPE = 0.008  # largest relative change of rate per unit of signal
_FEEDBACK = 0.6  # mean strength at the end of learning
_BELIEF_SD = 12.0  # in units of signal
_GAIN_SD = 0.05
_GAZE_SD = 0.1  # degrees
_GAZE_EFFECT = 35.0  # units of signal per degree, under a full confound
_EYE_RATE = 50.0  # samples/s


@dataclass(frozen=True)
class Day:
    """One simulated recording, from which its counts, its truth and its session follow."""

    number: int
    seed: int
    n_units: int
    n_trials: int
    learning: float
    feedback: float
    gaze_sd: float
    gaze_effect: float

    def _rng(self, stream: int) -> np.random.Generator:
        return generator(self.seed, self.number, stream)

    def _tuning(self) -> tuple[Array, Array]:
        """Return each unit's mean rate, and its slope without feedback."""
        rng = self._rng(0)
        # Drawn independently, so that a subset of a large population is like a small one.
        base, sign = rng.uniform(15, 25, self.n_units), rng.choice([-1, 1], self.n_units)
        return base, _SLOPE * base * sign * rng.uniform(0.4, 1, self.n_units)

    def truth(self) -> dict[str, float]:
        """Return the information of all the units in the whole window."""
        base, slope = self._tuning()
        limiting = (self.feedback * _BELIEF_SD) ** 2 + (self.gaze_effect * self.gaze_sd) ** 2
        covariance = np.diag(base / _WINDOW) + limiting * np.outer(slope, slope)
        covariance += _GAIN_SD**2 * np.outer(base, base)
        f = (1 + self.feedback) * slope
        real, shuffle = f @ np.linalg.solve(covariance, f), np.sum(f**2 / np.diag(covariance))
        return {"true_i_real": real, "true_i_shuffle": shuffle, "true_i_redundancy": shuffle - real}

    def _counts(self, rng: np.random.Generator, seen: Array, length: float) -> Array:
        """Draw counts, shape (trials, units, bins), for the signal seen in each trial and bin."""
        base, slope = self._tuning()
        gain = rng.normal(1, _GAIN_SD, (len(seen), 1, 1))
        rates = gain * base[:, None] + slope[:, None] * seen[:, None, :]
        return rng.poisson(length * np.maximum(rates, 0))

    def responses(self) -> Responses:
        """Return the counts of the task, with no spike times. ``gaze`` is the true offset."""
        rng = self._rng(1)
        signal = rng.permutation(np.resize(SIGNALS, self.n_trials))
        belief = signal + rng.normal(0, _BELIEF_SD, self.n_trials)
        gaze = rng.normal(0, self.gaze_sd, self.n_trials)
        seen = (signal + self.gaze_effect * gaze)[:, None] + self.feedback * np.outer(belief, _RAMP)
        decision = belief + rng.normal(0, 40 * (1 - self.learning), self.n_trials)
        return Responses(
            self._counts(rng, seen, _BIN),
            {"signal": signal, "choice": np.where(decision > 0, 1, -1), "gaze": gaze},
            bin_edges=_LATENCY + _BIN * np.arange(_N_BINS + 1),
        )

    def session(self) -> Session:
        """Return the recording: the task, then passive viewing, with spikes and eye traces."""
        rng, task = self._rng(2), self.responses()
        start = 1 + _PERIOD * np.arange(self.n_trials)
        trials = task.trials.drop(columns="gaze").assign(
            start_time=start, stop_time=start + _LEAD + _LATENCY + _WINDOW, stim_on=start + _LEAD
        )
        shown = start[-1] + _PERIOD + _PASSIVE_PERIOD * np.arange(self.n_trials)
        passive = trials[["signal"]].assign(
            start_time=shown, stop_time=shown + _LEAD + _LATENCY + _PASSIVE, stim_on=shown + _LEAD
        )
        passive_gaze = rng.normal(0, self.gaze_sd, self.n_trials)
        seen = passive["signal"].to_numpy() + self.gaze_effect * passive_gaze
        counts = np.r_[
            task.values.transpose(0, 2, 1).reshape(-1, self.n_units).astype(np.int64),
            self._counts(rng, seen[:, None], _PASSIVE)[:, :, 0],
        ]
        bins = start[:, None] + _BIN * np.arange(_N_BINS)
        onsets = _LEAD + _LATENCY + np.r_[bins.ravel(), shown]
        lengths = np.r_[np.full(bins.size, _BIN - 1e-6), np.full(len(shown), _PASSIVE)]
        gaze = np.r_[task.trials["gaze"], passive_gaze]
        date = datetime(2000, 1, 1, 9, tzinfo=UTC) + timedelta(days=self.number)
        return Session(
            MemoryStore(
                array_layout(self.n_units).assign(snr=rng.uniform(1.5, 3.5, self.n_units)),
                {"trials": trials, "passive": passive},
                spike_trains(rng, onsets, lengths, counts, 0.3 * self._tuning()[0]),
                time_series=_eye_traces(rng, np.r_[start, shown], gaze),
                description=simulated_metadata(f"Simulated learning study, day {self.number + 1}")
                | {"session_start_time": date.isoformat()},
            )
        )


def _eye_traces(rng: np.random.Generator, starts: Array, gaze: Array) -> dict[str, Series]:
    """Hold the eye at each trial's offset, with a drift and the tracker's noise."""
    times = np.arange(starts[0], starts[-1] + _PERIOD, 1 / _EYE_RATE)
    trial = np.searchsorted(starts, times, side="right") - 1
    offset = np.column_stack([gaze, rng.normal(0, _GAZE_SD, len(starts))])
    elapsed = times - starts[trial] - (_LEAD + _LATENCY + _WINDOW / 2)
    position = offset[trial] + rng.normal(0, 0.03, offset.shape)[trial] * elapsed[:, None]
    position += rng.normal(0, 0.005, position.shape)
    pupil = rng.normal(rng.normal(4, 0.1), 0.2, len(starts))[trial]
    return {
        "processing/behavior/eye_position": Series(position, times, "degrees"),
        "processing/behavior/pupil_size": Series(pupil, times, "mm"),
    }


class _Recordings(Mapping[str, Session]):
    """Sessions by file name, each simulated when it is asked for."""

    def __init__(self, days: Mapping[str, Day]) -> None:
        self.days = days

    def __getitem__(self, name: str) -> Session:
        return self.days[name].session()

    def __iter__(self) -> Iterator[str]:
        return iter(self.days)

    def __len__(self) -> int:
        return len(self.days)


class SimulatedStudy(NamedTuple):
    """Simulated daily recordings, and the truth behind them.

    Attributes
    ----------
    recordings : mapping of file name to Session
        Each is simulated when it is asked for, so a long study takes little memory.
    sessions : DataFrame
        A row per recording: ``file``, ``stage``, ``learning_index``, and ``true_i_real``,
        ``true_i_shuffle`` and ``true_i_redundancy`` of all its units in the whole window.

    Examples
    --------
    >>> import nwbfi
    >>> study = nwbfi.simulate_study(4, (6, 6), 90)
    >>> study.sessions["file"].tolist() == list(study.recordings)
    True
    """

    recordings: _Recordings
    sessions: pd.DataFrame


@checked
def simulate_study(
    n_recordings: int = 16,
    n_units: tuple[int, int] = (40, 24),
    n_trials: int = 900,
    *,
    rise: float = 1.0,
    eye_confound: float = 0.0,
    seed: int = 0,
) -> SimulatedStudy:
    """Simulate daily Utah-array recordings from an animal that learns a two-choice task.

    From 0.05 to 1.65 s after ``stim_on``, on a trial with the signal c, Poisson unit i fires at::

        rate_i(t) = g b_i + f_i (c + h(t) (c + e) + k x)

    c + e is the animal's belief, which is fed back with a strength h that grows through the trial
    and with learning. g is a shared gain and x the horizontal offset of the eye. Every day has
    new units. In the ``passive`` table the response lasts 0.4 s and there is no feedback.

    Parameters
    ----------
    n_recordings : int
    n_units : (int, int)
        The count of units drifts, with scatter, from the first number to the second.
    n_trials : int
        Rows of ``trials`` and of ``passive``, with ``signal`` 0, +-4, +-8, +-12 or +-16.
    rise : float
        From 0 to 1: how far feedback grows with learning. At 0 it stays at its middle value, and
        only the choices improve.
    eye_confound : float
        From 0 to 1: how far fixation loosens with learning, and how much x moves the rates.
    seed : int

    Returns
    -------
    SimulatedStudy
        Write each of its recordings to a file with `write_session`.

    Examples
    --------
    >>> import nwbfi
    >>> len(nwbfi.simulate_study(4, (6, 6), 90).recordings)
    4
    """
    check_count("n_recordings", n_recordings, least=2, most=10_000)
    check_count("n_trials", n_trials, least=len(SIGNALS))
    if np.shape(n_units) != (2,):
        raise InputError(f"n_units takes the first and the last day's counts; got {n_units!r}.")
    first, last = (check_count("n_units", count, least=2, most=5000) for count in n_units)
    check_size("Simulate fewer.", trials=n_trials, units=max(first, last), spikes=50)
    for name, value in {"rise": rise, "eye_confound": eye_confound}.items():
        if not 0 <= value <= 1:
            raise InputError(f"{name} must be from 0 to 1; got {show(value)}.")
    rng, time = generator(seed), np.linspace(0, 1, n_recordings)
    learning = np.clip(0.1 + 0.8 * time + rng.normal(0, 0.06, n_recordings), 0, 1)
    counts = first + (last - first) * np.clip(time + rng.normal(0, 0.15, n_recordings), 0, 1)
    feedback = _FEEDBACK * (0.5 + rise * (learning - 0.5))
    gaze_sd = _GAZE_SD * rng.lognormal(1.3 * eye_confound * learning - 0.3, 0.15)
    days = {
        f"day{day + 1:0{len(str(n_recordings))}}.nwb": Day(
            day,
            seed,
            round(counts[day]),
            n_trials,
            learning[day],
            feedback[day],
            gaze_sd[day],
            _GAZE_EFFECT * eye_confound,
        )
        for day in range(n_recordings)
    }
    sessions = pd.DataFrame(
        {"file": name, "stage": "early" if 2 * day.number < n_recordings else "late"}
        | {"learning_index": day.learning, **day.truth()}
        for name, day in days.items()
    )
    return SimulatedStudy(_Recordings(days), sessions)

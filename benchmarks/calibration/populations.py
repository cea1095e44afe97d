"""Simulated and real populations whose true means and covariances are known."""

import functools
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from benchmarks.measuring import DATA


def slow(rng, shape, tau=50):
    """Stationary noise of unit variance that decays over `tau` trials, along the first axis."""
    kept = np.exp(-1 / tau)
    shocks = rng.standard_normal(shape) * np.sqrt(1 - kept**2)
    shocks[0] /= np.sqrt(1 - kept**2)
    return lfilter([1], [1, -kept], shocks, axis=0)


def walk(rng, shape):
    """A random walk along the first axis, centred, whose variance is 1 on average."""
    path = np.cumsum(rng.standard_normal(shape), axis=0)
    return (path - path.mean(axis=0)) / np.sqrt(len(path) / 6)


def blocks(rng, n_trials, shortest=20, longest=60):
    """Alternate 0 and 1 in blocks of random length."""
    lengths = rng.integers(shortest, longest + 1, n_trials // shortest + 1)
    return np.repeat((np.arange(len(lengths)) + rng.integers(2)) % 2, lengths)[:n_trials]


@dataclass(frozen=True)
class Counts:
    """Poisson counts under one gain per trial, which is gamma distributed with mean 1."""

    means: np.ndarray  # stimuli x units
    gain_variance: tuple[float, ...]  # at each stimulus

    @classmethod
    def tuned(cls, n_units, rate, tuning, gain_variance=(0.1, 0.1)):
        """Two stimuli, between which the log rates differ by about `tuning`."""
        rng = np.random.default_rng(n_units)
        base = rate * np.exp(0.4 * rng.normal(size=n_units))
        slopes = tuning * rng.normal(0.5, 1, n_units)
        return cls(base * np.exp(np.outer([-0.5, 0.5], slopes)), gain_variance)

    def draw(self, rng, stimulus, drift=0.0):
        """Return trials x units, for stimuli given as rows of `means`. `drift` is in log rate."""
        variance = np.maximum(np.array(self.gain_variance), 1e-12)[stimulus, None]
        gain = rng.gamma(1 / variance, variance)
        return rng.poisson(self.means[stimulus] * gain * np.exp(drift))

    def covariance(self, stimulus):
        mean = self.means[stimulus]
        return np.diag(mean) + self.gain_variance[stimulus] * np.outer(mean, mean)


def information(slope, covariance):
    """Return the true I_real, I_shuffle and I_redundancy."""
    real = slope @ np.linalg.solve(covariance, slope)
    shuffle = np.sum(slope**2 / np.diag(covariance))
    return {"i_real": real, "i_shuffle": shuffle, "i_redundancy": shuffle - real}


@functools.cache
def v2_counts(signal=0.0):
    """Real counts of 19 V2 units at one stimulus, in time order (Quinn et al. 2021)."""
    trials = pd.read_csv(DATA / "quinn-v2/trials.csv")
    chosen = (trials["rf_stimulus_relevant"] == 1) & np.isclose(trials["signal_rf"], signal)
    return trials[chosen].filter(regex=r"^ch\d").to_numpy(float)

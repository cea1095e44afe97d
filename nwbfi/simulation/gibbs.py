"""One trial of the hierarchical sampling model, compiled. `sampling_model` gives the notation."""

import math

import numba
import numpy as np

from nwbfi.core.columns import Array

N_SAMPLES = 100  # states of the chain, the first included
FIRST_COUNTED, N_COUNTED = 4, 96  # counting from 1

_LAST_RESTART = 20  # the belief restarts from the prior up to this sample
_EVIDENCE_WEIGHT = 1 / 20
_FIRST_GAIN, _GAIN_STEP = 0.1, 0.1
_FACTORS = 64  # this many ratios can be multiplied without underflow

_compiled = numba.njit(cache=True, fastmath={"contract", "reassoc"}, error_model="numpy")


@_compiled
def positive_normal(rng: np.random.Generator, mean: float, sd: float) -> float:
    """Draw from a normal restricted to [0, inf), exactly however far the tail (Robert 1995)."""
    edge = -mean / sd
    if edge < 0:
        z = rng.standard_normal()
        while z < edge:
            z = rng.standard_normal()
        return sd * (z - edge)
    shift = 2 / (edge + math.sqrt(edge**2 + 4))  # the best exponential has the rate edge + shift
    while True:
        excess = rng.standard_exponential() / (edge + shift)
        if 2 * rng.standard_exponential() >= (excess - shift) ** 2:
            return sd * excess


@_compiled
def _shuffle(rng: np.random.Generator, order: Array) -> None:
    for i in range(len(order) - 1, 0, -1):
        j = int(rng.random() * (i + 1))
        order[i], order[j] = order[j], order[i]


@_compiled
def _add(total: Array, scale: float, row: Array) -> None:
    for i in range(len(total)):
        total[i] += scale * row[i]


@_compiled
def grating_evidence(x: Array, tau: Array, coupling: Array, on: float) -> float:
    """Return ln p(x | g_k = 1) - ln p(x | g_k = 0), given tau at g_k = `on`."""
    total = 0.0
    for start in range(0, len(x), _FACTORS):
        part = slice(start, start + _FACTORS)
        xs, taus, ks = x[part], tau[part], coupling[part]
        product = 1.0  # one logarithm for many neurons
        for i in range(len(xs)):
            without = taus[i] - on * ks[i]
            inverse = 1 / (without * (without + ks[i]))
            product *= without * without * inverse
            total += xs[i] * ks[i] * inverse
        total += math.log(product)
    return total


@_compiled
def _chance(rng: np.random.Generator, log_odds: float) -> bool:
    return rng.random() * (1 + math.exp(-log_odds)) < 1


@_compiled
def sample_trial(
    rng: np.random.Generator,
    drive: Array,
    overlap: Array,
    coupling: Array,
    prior: Array,
    delta: float,
    sums: Array,
) -> float:
    """Add the neurons' samples into `sums`, shape (bins, neurons), and return the final log-odds.

    `drive` is A'y, `overlap` is A'A, `coupling` is K (gratings x neurons), and `prior` is q
    (categories x gratings).
    """
    n_gratings, n_neurons = coupling.shape
    prior_odds = np.log(prior / (1 - prior))
    if_on, if_off = np.log(prior[1] / prior[0]), np.log((1 - prior[1]) / (1 - prior[0]))
    neurons, gratings = np.arange(n_neurons), np.arange(n_gratings)

    gain, belief, category = _FIRST_GAIN, 0.0, int(_chance(rng, 0.0))
    g, tau = np.zeros(n_gratings), np.ones(n_neurons)
    for k in gratings:
        g[k] = rng.random() < prior[category, k]
        _add(tau, g[k], coupling[k])
    x, explained = np.empty(n_neurons), np.zeros(n_neurons)  # explained is A'A x
    for i in neurons:
        x[i] = (tau[i] - 1 + delta) * rng.standard_exponential()
        _add(explained, x[i], overlap[i])

    for t in range(2, N_SAMPLES + 1):
        _shuffle(rng, neurons)
        for i in neurons:
            mean = drive[i] / gain - (explained[i] - x[i]) - 1 / (gain**2 * tau[i])
            drawn = positive_normal(rng, mean, 1 / gain)
            _add(explained, drawn - x[i], overlap[i])
            x[i] = drawn

        _shuffle(rng, gratings)
        evidence = 0.0
        for k in gratings:
            log_odds = prior_odds[category, k] + grating_evidence(x, tau, coupling[k], g[k])
            on = 1.0 if _chance(rng, log_odds) else 0.0
            if on != g[k]:
                _add(tau, on - g[k], coupling[k])
                g[k] = on
            evidence += if_on[k] if on else if_off[k]

        belief = (belief if t > _LAST_RESTART else 0.0) + _EVIDENCE_WEIGHT * evidence
        category = int(_chance(rng, belief))

        variance = 1 / (1 / _GAIN_STEP**2 + np.sum(x * explained))
        mean = variance * (np.sum(drive * x) + gain / _GAIN_STEP**2)
        gain = positive_normal(rng, mean, math.sqrt(variance))

        if 0 <= t - FIRST_COUNTED < N_COUNTED:
            _add(sums[(t - FIRST_COUNTED) * len(sums) // N_COUNTED], 1.0, x)
    return belief

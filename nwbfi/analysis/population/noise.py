"""Responses split into what the stimulus explains, and independent samples of the rest."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from nwbfi.analysis.information.comparisons import leave_out_units
from nwbfi.analysis.population.nuisance import Nuisance, examined
from nwbfi.core.columns import Array, conditions, levels
from nwbfi.core.common_set import common_set
from nwbfi.core.errors import InputError, listing
from nwbfi.core.responses import Responses, labelled

_LEAST_UNITS = 3
_LEAST_DOF = 10


class Signal(NamedTuple):
    """Centred responses, trials x units, and the stimulus of each trial, numbered from 0."""

    values: Array
    codes: Array

    def share_along(self, axis: Array, rng: np.random.Generator | None = None) -> float:
        """Return the share of the variance between stimuli along `axis`; with `rng`, shuffled."""
        codes = self.codes if rng is None else rng.permutation(self.codes)
        scale = 1 / np.sqrt(np.bincount(codes))[codes]
        means = sparse.csr_array((scale, (codes, np.arange(len(codes))))) @ self.values
        return float(np.sum((means @ axis) ** 2) / (np.sum(means**2) or np.nan))


class Split(NamedTuple):
    """The responses that were used, their noise, and their signal if the stimulus varies."""

    used: Responses
    residuals: Array  # degrees of freedom x units
    n_trials: int  # that the residuals come from
    signal: Signal | None
    held: Nuisance


def independent_residuals(values: Array, codes: Array) -> Array:
    """Return each trial's difference from the mean of the earlier ones of its group (Helmert).

    These have the same sums of products as residuals about the means, but are uncorrelated, so that
    holding some out is a fair test even with two trials to a group.
    """
    order = np.argsort(codes, kind="stable")
    parts = []
    for group in np.split(values[order], np.flatnonzero(np.diff(codes[order])) + 1):
        group = group - group[0]
        earlier = np.arange(1, len(group))[:, None]
        means = np.cumsum(group[:-1], axis=0) / earlier
        parts.append((group[1:] - means) * np.sqrt(earlier / (earlier + 1)))
    return np.concatenate(parts)


def _roles(
    responses: Responses, names: list[str], between: Sequence[object] | None, at: object
) -> tuple[Array, Array]:
    """Return which trials give the noise, and which the signal."""
    for_signal = np.ones(len(responses.trials), bool)
    if not names or (between is None and at is None):
        return for_signal, for_signal
    if len(names) > 1:
        raise InputError(
            f"--between and --at take values of one stimulus column; got {listing(names)}. "
            "Choose the trials with --where."
        )
    found = levels(responses.trials, names[0])
    if between is not None:
        for_signal = np.isin(found.codes, found.find_pair(between))
    if at is None:
        return for_signal, for_signal
    for_noise = found.codes == found.find(at)
    return for_noise, ~for_noise if between is None and len(found.values) > 2 else for_signal


def _beside(rows: Array, regressors: Array) -> Array:
    """Rotate independent rows so that the first few hold the regressors, and drop those."""
    if not regressors.shape[1]:
        return rows
    reflectors, scales = linalg.qr(regressors, mode="raw")[0]
    rotated = linalg.lapack.dormqr("L", "T", reflectors, scales, rows, 64 * rows.shape[1])[0]
    return np.ascontiguousarray(rotated[regressors.shape[1] :])


def split(
    responses: Responses,
    names: list[str],
    between: Sequence[object] | None,
    at: object,
    within: list[str],
    detrend: bool,
) -> Split:
    """Keep trials and units with no gaps, and split their responses."""
    used = labelled(responses, *names, *within)
    for_noise, for_signal = _roles(used, names, between, at)
    used = common_set(used.drop_trials(~(for_noise | for_signal), "not at a chosen stimulus"))
    for_noise, for_signal = _roles(used, names, between, at)
    values, codes = used.rates[:, :, 0], conditions(used.trials, names)[1]
    cells = conditions(used.trials, [*names, *within])[1][for_noise]
    residuals = independent_residuals(values[for_noise], cells)
    if len(residuals) < _LEAST_DOF:
        raise InputError(
            f"Shared noise needs at least {_LEAST_DOF} repeats beyond the first of each stimulus; "
            f"there are {len(residuals)}. Widen --where, or group the stimulus values."
        )
    varies = np.abs(residuals).max(axis=0) > 1e-12 * np.abs(values).max(axis=0)
    if varies.sum() < _LEAST_UNITS:
        raise InputError(
            f"Factor analysis needs at least {_LEAST_UNITS} units that vary; there are "
            f"{varies.sum()}. For a pair, use `nwbfi correlations`."
        )
    used, values = leave_out_units(used, ~varies, "no variance across trials"), values[:, varies]
    held = examined(used.trials, values, codes, names, within, detrend, "which counts as shared")
    slow = independent_residuals(held.cosines(for_noise), cells)[:, : len(residuals) // 4]
    stimuli, renumbered = np.unique(codes[for_signal], return_inverse=True)
    signal = None
    if len(stimuli) > 1:
        basis, shown = linalg.orth(held.regressors(for_signal)), values[for_signal]
        signal = Signal(shown - basis @ (basis.T @ shown), renumbered)
    noise = _beside(residuals[:, varies], slow)
    return Split(used, noise, int(for_noise.sum()), signal, held)

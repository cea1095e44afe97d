"""The trials behind tuning fits: pooling recordings, and resampling or holding out their trials."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from nwbfi.core.columns import Array, levels, numeric_column
from nwbfi.core.errors import InputError, listing
from nwbfi.core.responses import Responses, labelled
from nwbfi.core.result import Provenance, provenance_of
from nwbfi.numerics.folds import held_out
from nwbfi.numerics.moments import Moments, group_moments, group_sums, ratio
from nwbfi.numerics.resampling import batches, bootstrap_counts, generator
from nwbfi.numerics.roc import gap_patterns

Recordings = Responses | Sequence[Responses] | Mapping[Any, Responses]

_LEAST_REPEATS = 3  # of a stimulus whose variance enters the mean-variance line


class Sample(NamedTuple):
    """Units that were all observed on the same trials."""

    rows: Array  # their positions among all the units
    x: Array  # the distinct stimuli, sorted
    codes: Array  # each trial's position in x
    rates: Array  # trials x units
    durations: Array  # of each trial; 1 where the responses are not counts over time
    moments: Moments  # stimuli x units


class Pool(NamedTuple):
    """The units of one recording or several."""

    samples: list[Sample]
    units: pd.DataFrame
    rate_unit: str
    provenance: Provenance


def pooled(recordings: Recordings, stimulus: str, least_stimuli: int, fits_each: int) -> Pool:
    """Gather the units that saw enough distinct stimuli, in samples of a size fit to work on."""
    named = isinstance(recordings, Mapping)
    given: dict[Any, Any]
    if isinstance(recordings, Mapping):
        given = dict(recordings)
    elif isinstance(recordings, list | tuple):
        given = dict(enumerate(recordings))
    else:
        given = {0: recordings}
    if not given:
        raise InputError("There are no recordings to fit.")
    samples: list[Sample] = []
    used, tables, dropped, n_units = [], [], [], 0
    reason = f"fewer than {least_stimuli} values of {stimulus!r}, which the model needs"
    for label, responses in given.items():
        responses = labelled(responses, stimulus).whole_window()
        numeric_column(responses.trials, stimulus)
        ids, found = responses.units.index, levels(responses.trials, stimulus)
        if named:
            ids = pd.Index([f"{label}/{unit}" for unit in ids])
        seen = group_sums(~np.isnan(responses.values[:, :, 0]), found.codes, len(found.values))
        enough = (seen > 0).sum(axis=0) >= least_stimuli
        dropped += [("unit", unit, reason) for unit in ids[~enough]]
        x = found.values.astype(float)[found.codes]
        samples += _samples(responses, x, enough, n_units, fits_each)
        n_units += int(enough.sum())
        used.append(responses)
        tables.append(responses.units.set_axis(ids)[enough])
    if not n_units:
        raise InputError(
            f"Every unit has {reason}. Choose a model with fewer parameters, or hold some fixed "
            "with equal bounds."
        )
    units = pd.concat(tables).rename_axis("unit_id")
    if not units.index.is_unique:
        raise InputError(
            f"The recordings share unit ids ({listing(units.index[units.index.duplicated()], 4)}). "
            "Pass a mapping from each recording's name to its responses, which tells them apart."
        )
    if len(kinds := {responses.rate_unit for responses in used}) > 1:
        raise InputError(f"The recordings must share one unit of response; got {listing(kinds)}.")
    made = provenance_of(used[0]) if len(used) == 1 and not named else _joint(used, given)
    made = replace(made, unit_ids=tuple(units.index), drop_log=logged(made.drop_log, dropped))
    return Pool(samples, units, kinds.pop(), made)


def logged(log: pd.DataFrame, more: Sequence[tuple[str, Any, str]]) -> pd.DataFrame:
    """Add rows of (what, id, reason) to a drop log."""
    return pd.DataFrame([*log.to_numpy().tolist(), *more], columns=log.columns) if more else log


def _joint(used: list[Responses], labels: Mapping[Any, Any]) -> Provenance:
    """Record several recordings. Their ids mean nothing to each other, so each gets its label."""
    parts = dict(zip(labels, used, strict=True))
    dropped = [
        (what, f"{label}/{item}", reason)
        for label, part in parts.items()
        for what, item, reason in part.drop_log.to_numpy()
    ]
    origins = {
        label: {"source": part.source, "responses": part.parameters}
        for label, part in parts.items()
        if part.source
    }
    return Provenance(
        {"recordings": origins},
        drop_log=logged(Provenance().drop_log, dropped),
        notes=tuple(dict.fromkeys(note for part in used for note in part.notes)),
    )


def _samples(
    responses: Responses, x: Array, kept: Array, first_row: int, fits_each: int
) -> Iterator[Sample]:
    rates, durations = responses.rates[:, kept, 0], np.ones(len(x))
    if responses.rate_unit == "spikes/s" and responses.durations is not None:
        durations = responses.durations[:, 0]
    for seen, columns in gap_patterns(rates):
        values, codes = np.unique(x[seen], return_inverse=True)
        for part in batches(len(columns), fits_each * max(len(values), 50), budget=500_000):
            own = rates[np.ix_(seen, columns[part])]
            moments = group_moments(own, codes, len(values))
            yield Sample(first_row + columns[part], values, codes, own, durations[seen], moments)


def folds(sample: Sample, n_folds: int, seed: int) -> tuple[Array, Array, Array]:
    """Return the training means (folds, stimuli, units), their counts, and the test trials."""
    n_trials, n_stimuli = len(sample.codes), len(sample.x)
    test = held_out(generator(seed, 0), n_trials, min(n_folds, n_trials), sample.codes)
    training = np.where(test, -1, sample.codes)
    n = np.stack([np.bincount(codes + 1, minlength=n_stimuli + 1)[1:] for codes in training])
    sums = np.stack([group_sums(sample.rates, codes, n_stimuli) for codes in training])
    return ratio(sums, n[:, :, None]), n, test


def resampled(sample: Sample, fitted: Array, n_free: int, n_draws: int, seed: int) -> Array:
    """Draw mean curves, shape (draws, stimuli, units), by resampling each stimulus's trials.

    A bootstrap mean of n trials varies too little by (n - 1) / n, which is made up. A stimulus
    shown once has no spread of its own, so its residual from the `fitted` curve gets a random sign.
    """
    rng, n_stimuli = generator(seed, 1), len(sample.x)
    draws = np.empty((n_draws, *fitted.shape))
    for code, mean in enumerate(sample.moments.mean):
        trials = sample.rates[sample.codes == code]
        if (n := len(trials)) > 1:
            shift = bootstrap_counts(rng, n, n_draws) @ (trials - mean) / np.sqrt(n * (n - 1))
            draws[:, code] = mean + shift
        else:
            residual = (mean - fitted[code]) * np.sqrt(n_stimuli / max(n_stimuli - n_free, 1))
            draws[:, code] = fitted[code] + rng.choice([-1, 1], (n_draws, 1)) * residual
    return draws


def variance_line(sample: Sample) -> tuple[Array, Array]:
    """Fit var(count) / duration = slope * rate + intercept, with the intercept not negative.

    It is NaN for a unit without two repeated stimuli that differ in their means.
    """
    codes, n_stimuli, time = sample.codes, len(sample.x), sample.durations[:, None]
    n = sample.moments.n[:, :1]
    mean = group_sums(time * sample.rates, codes, n_stimuli) / group_sums(time, codes, n_stimuli)
    squares = group_sums(time * (sample.rates - mean[codes]) ** 2, codes, n_stimuli)
    repeated = n[:, 0] >= _LEAST_REPEATS
    if repeated.sum() < 2:
        return np.full(mean.shape[1], np.nan), np.full(mean.shape[1], np.nan)
    mean, variance = mean[repeated], squares[repeated] / (n[repeated] - 1)
    centred = mean - mean.mean(axis=0)
    slope = ratio((centred * variance).sum(axis=0), (centred**2).sum(axis=0))
    intercept = variance.mean(axis=0) - slope * mean.mean(axis=0)
    through_zero = ratio((mean * variance).sum(axis=0), (mean**2).sum(axis=0))
    return np.where(intercept < 0, through_zero, slope), np.maximum(intercept, 0)

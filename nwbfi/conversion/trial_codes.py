"""Building trials from the event codes that the task sent to the recording system."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from nwbfi.core.columns import Array, decode
from nwbfi.core.errors import InputError, listing, plural, unknown
from nwbfi.formats.metadata import CodesSpec, ValueSpec
from nwbfi.formats.parts import WORDS, Job
from nwbfi.numerics.clock_lines import first_of_bursts


def _sequence(events: Mapping[str, pd.DataFrame], spec: CodesSpec) -> pd.DataFrame:
    """List one stream's words, and the events of channels with no words under their names."""
    coded = [name for name, table in events.items() if "code" in table]
    if spec.stream is not None and spec.stream not in coded:
        raise unknown("stream of event codes", spec.stream, coded)
    usual = next((name for name in ("digital", WORDS) if name in coded), None)
    stream = spec.stream or usual or next(iter(coded), None)
    if spec.stream is None and usual is None and len(coded) > 1:
        raise InputError(f"Choose one with trial_codes.stream: {listing(coded)}.")
    parts = []
    for name, table in events.items():
        if name != stream:
            parts.append(pd.DataFrame({"time": table["timestamp"], "code": name, "word": np.nan}))
            continue
        words = table["code"].to_numpy() & (-1 if spec.mask is None else spec.mask)
        if name == WORDS:  # a change on a line outside the mask is no new word
            changed = np.diff(words, prepend=-1) != 0
            table, words = table[changed], words[changed]
        # The word after a marker is a value, whichever code it may equal.
        markers = {value.after for value in spec.values.values()}
        is_code = np.ones(len(words) + 1, bool)
        for position in np.flatnonzero(pd.Series(words).isin(markers)):
            is_code[position + 1] = not is_code[position]
        own = {"time": table["timestamp"].to_numpy(), "code": words.astype(object)}
        parts.append(pd.DataFrame(own | {"word": np.r_[words[1:], np.nan]})[is_code[:-1]])
    if not parts:
        raise InputError("trial_codes needs events, and the inputs have none. Use --trials.")
    return pd.concat(parts).sort_values("time", kind="stable", ignore_index=True)


def _matching(codes: pd.Series, wanted: Sequence[Any], name: str) -> Array:
    found = codes.isin(wanted).to_numpy()
    if not found.any():
        present = sorted(codes.unique(), key=lambda code: (isinstance(code, str), code))
        raise InputError(
            f"No event has the code {listing(wanted)}, given for {name!r}. The recording has: "
            f"{listing(present, 40)}. If unused bits are set, clear them with trial_codes.mask."
        )
    return found


def _values(sequence: pd.DataFrame, spec: ValueSpec, name: str) -> pd.Series:
    """Return the value that each event carries, for the events that carry one."""
    codes = sequence["code"]
    if spec.labels is not None:
        labels = decode(np.array(list(spec.labels.values()), object))
        meaning = dict(zip(spec.labels, labels, strict=True))
        return codes[_matching(codes, list(meaning), name)].map(meaning)
    if spec.range is not None:
        words = codes[_matching(codes, range(spec.range[0], min(spec.range[1], 2**16) + 1), name)]
    else:
        words = sequence["word"][_matching(codes, [spec.after], name)]
    return (words.astype(float) - spec.zero) * spec.scale


def trials_from_codes(
    events: Mapping[str, pd.DataFrame], spec: CodesSpec, job: Job
) -> pd.DataFrame:
    """Make a row per start code. A trial ends at its first stop code, or else at the next start."""
    sequence = _sequence(events, spec)
    codes, times = sequence["code"], sequence["time"]
    starts = _matching(codes, spec.start, "start").copy()
    again = np.flatnonzero(starts)[~first_of_bursts(times[starts].to_numpy())]
    if len(again):
        job.note(
            f"{plural(len(again), 'start code')} only repeated the one before, and began no trial."
        )
        starts[again] = False
    trial = pd.Series(np.cumsum(starts) - 1)
    trials = pd.DataFrame({"start_time": times[starts].to_numpy()})
    inside = trial >= 0
    if spec.stop:
        stops = pd.Series(_matching(codes, spec.stop, "stop") & ~codes.isin(spec.start))
        inside &= stops.groupby(trial).cumsum() - stops == 0
        trials["stop_time"] = times[stops & inside].groupby(trial).first()
        if unfinished := trials["stop_time"].isna().sum():
            job.warn(f"{plural(unfinished, 'trial')} with no stop code: stop_time is missing.")
    else:
        trials["stop_time"] = trials["start_time"].shift(-1)

    carried = {name: times[_matching(codes, own, name)] for name, own in spec.times.items()}
    carried = {name: own[first_of_bursts(own.to_numpy())] for name, own in carried.items()}
    carried |= {name: _values(sequence, own, name) for name, own in spec.values.items()}
    if len({*carried, *trials}) < len(spec.times) + len(spec.values) + 2:
        raise InputError(
            "Each column of trial_codes needs a name of its own, not start_time or stop_time."
        )
    for name, values in carried.items():
        if outside := (~inside[values.index]).sum():
            job.warn(f"{plural(outside, 'code')} for {name!r} outside every trial, and not used.")
        by_trial = values[inside[values.index]].groupby(trial)
        several = by_trial.nunique() > 1
        trials[name] = by_trial.first() if name in spec.times else by_trial.first().mask(several)
        if several.any():
            outcome = "the first is used" if name in spec.times else "it is left missing"
            job.warn(
                f"{plural(several.sum(), 'trial')} with several codes for {name!r}: {outcome}."
            )
    return trials

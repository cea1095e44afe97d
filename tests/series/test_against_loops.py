"""Each kind of response against a slow, obvious loop, over random clocks, windows and bins."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import nwbfi
from tests.series.files import add_group, bare_file

SEEDS = st.integers(0, 2**32 - 1)
N_UNITS = 5


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("loops") / "series.nwb"


@pytest.fixture(scope="module", autouse=True)
def _small_reads():
    """Make a few hundred samples take many reads, as a long recording does."""
    with pytest.MonkeyPatch.context() as patch, nwbfi.skip_checks("all"):
        for name, value in {"_BLOCK": 200, "_WIDEST": 100, "_SKIP": 20, "_SMALL": 40}.items():
            patch.setattr(f"nwbfi.core.samples.{name}", value)
        yield


def clock(rng):
    """Return sample times with up to three gaps, their period, and how to store them."""
    period, start = rng.choice([0.02, 1 / 30, 0.1]), rng.uniform(-1, 3)
    slots = np.arange(400)
    if rng.random() < 0.3:
        return start + slots * period, period, {"rate": 1 / period, "start": start}
    for first in rng.integers(20, 380, rng.integers(0, 4)):
        slots = slots[(slots < first) | (slots > first + rng.integers(0, 20))]
    return start + slots * period, period, {"times": start + slots * period}


def request(rng, first, last, period):
    """Return options with random trials and windows, and each trial's bin edges."""
    zero = rng.uniform(first - 5 * period, last, 12)
    zero[0] = first + 4.3 * period  # so that one is sure to be recorded
    trials = pd.DataFrame({"start_time": zero, "stop_time": zero + period * rng.uniform(2, 9, 12)})
    units = np.flatnonzero(np.r_[True, rng.random(N_UNITS - 1) < 0.7][rng.permutation(N_UNITS)])
    options = {"trials": trials, "units": f"unit_id in {units.tolist()}"}
    if (style := rng.integers(3)) == 0:
        return options, trials.to_numpy(), units
    if style == 1:
        trials["length"] = trials["stop_time"] - zero
        window = (-period, str(rng.choice(["stop_time", "length"])))
        edges = np.column_stack([zero - period, trials["stop_time"]])
        return options | {"window": window}, edges, units
    size, n_bins, early = (
        period * rng.uniform(1, 3),
        rng.integers(1, 5),
        period * rng.uniform(-3, 1),
    )
    options |= {"window": (early, early + n_bins * size), "bin_size": size}
    return options, zero[:, None] + early + size * np.arange(n_bins + 1), units


def compare(responses, got, wanted, units):
    """Whatever is not in the responses must be missing in the loop too, and logged."""
    full = np.full(wanted.shape, np.nan)
    full[np.ix_(responses.trials.index, responses.units.index)] = got
    np.testing.assert_allclose(full[:, units], wanted[:, units], rtol=1e-6, atol=1e-9)
    logged = responses.drop_log.query("what == 'trial'")["id"]
    assert sorted([*logged, *responses.trials.index]) == list(range(len(wanted)))


def layout(rng):
    return None if rng.random() < 0.3 else (rng.integers(1, 60), rng.integers(1, N_UNITS + 1))


@given(SEEDS)
def test_a_signal_is_averaged(path, seed):
    rng = np.random.default_rng(seed)
    times, period, timing = clock(rng)
    data = rng.normal(size=(len(times), N_UNITS)).astype(np.float32)
    data[12:][rng.random(data[12:].shape) < rng.choice([0, 0.1])] = np.nan
    scale = {"conversion": 0.25, "offset": -2.0}
    bare_file(path, "signal", data, "mV", chunks=layout(rng), **timing, **scale)
    options, edges, units = request(rng, times[0], times[-1], period)
    wanted = np.full((len(edges), N_UNITS, edges.shape[1] - 1), np.nan)
    for trial, unit, part in np.ndindex(wanted.shape):
        start, stop = edges[trial, part : part + 2]
        recorded = np.clip(np.minimum(times + period, stop) - np.maximum(times, start), 0, None)
        lost = stop - start - recorded.sum()
        values = data[(times >= start) & (times < stop), unit].astype(float)
        if np.isfinite(values).any() and (lost < 0.999 * period or lost <= (stop - start) / 2):
            wanted[trial, unit, part] = np.nanmean(values) * 0.25 - 2
    responses = nwbfi.read(path).responses(series="signal", **options)
    assert responses.rate_unit == "mV"
    compare(responses, responses.rates, wanted, units)


def counted(data, times, period, edges):
    """Return the counts and the rates. Every stored bin that is due must be there."""
    counts, rates = np.full((2, len(edges), N_UNITS, edges.shape[1] - 1), np.nan)
    due = times[0] + period * np.arange(-50, 500)
    for trial, unit, part in np.ndindex(counts.shape):
        start, stop = edges[trial, part : part + 2] - period / 2
        inside = (times >= start) & (times < stop)
        if inside.any() and inside.sum() == ((due >= start) & (due < stop)).sum():
            counts[trial, unit, part] = data[inside, unit].sum()
            rates[trial, unit, part] = data[inside, unit].mean() / period
    return counts, rates


@given(SEEDS, st.booleans())
def test_binned_counts_are_summed(path, seed, as_extension):
    rng = np.random.default_rng(seed)
    times, period, timing = clock(rng)
    data = rng.poisson(3, (len(times), N_UNITS)).astype(rng.choice(["uint8", "float32"]))
    if data.dtype.kind == "f":
        data[20:][rng.random(data[20:].shape) < 0.02] = np.nan
    bare_file(path, "binned", data, "spikes", chunks=layout(rng), **timing)
    name = "binned"
    if as_extension and "rate" in timing:
        attrs = {"bin_width_in_ms": period * 1000, "start_time_in_ms": times[0] * 1000}
        add_group(path, name := "processing/ecephys/BinnedSpikes", attrs, data=data.T)
    options, edges, units = request(rng, times[0], times[-1], period)
    counts, rates = counted(data.astype(float), times, period, edges)
    responses = nwbfi.read(path).responses(series=name, **options)
    compare(responses, responses.values, counts, units)
    compare(responses, responses.rates, rates, units)
    assert any("cuts" in note for note in responses.notes)


@given(SEEDS)
def test_counts_around_events_are_summed(path, seed):
    rng = np.random.default_rng(seed)
    events = np.sort(rng.uniform(0, 3, 10))  # so close that their bins overlap
    data = rng.poisson(3, (N_UNITS, 10, 12))
    bare_file(path, "eye", np.zeros(3), "deg", rate=1.0)
    attrs = {"bin_width_in_ms": 50.0, "event_to_bin_offset_in_ms": -100.0}
    add_group(path, "processing/ecephys/aligned", attrs, data=data, event_timestamps=events)
    size, n_bins, first = rng.integers(1, 3), rng.integers(1, 4), rng.integers(0, 6)
    window = (-0.1 + 0.05 * first, -0.1 + 0.05 * (first + size * n_bins))
    responses = nwbfi.read(path).responses(window=window, bin_size=0.05 * size)
    for event, unit, part in np.ndindex(10, N_UNITS, n_bins):
        start = first + part * size
        assert responses.values[event, unit, part] == data[unit, event, start : start + size].sum()
    np.testing.assert_array_equal(nwbfi.read(path).responses().values[:, :, 0], data.sum(2).T)


@given(SEEDS)
def test_spikes_are_counted(seed):
    rng = np.random.default_rng(seed)
    trains = [np.sort(rng.uniform(-2, 42, 600)) for _ in range(N_UNITS)]
    options, edges, units = request(rng, 0, 40, 0.1)
    wanted = np.zeros((len(edges), N_UNITS, edges.shape[1] - 1))
    for trial, unit, part in np.ndindex(wanted.shape):
        start, stop = edges[trial, part : part + 2]
        wanted[trial, unit, part] = sum(start <= time < stop for time in trains[unit].tolist())
    responses = nwbfi.Session.from_spikes(trains, options.pop("trials")).responses(**options)
    compare(responses, responses.values, wanted, units)
    compare(responses, responses.rates, wanted / np.diff(edges)[:, None], units)

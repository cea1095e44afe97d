"""The columns that travel with results, and cells that were recorded one at a time."""

import io

import h5py
import numpy as np
import pandas as pd
import pytest

import nwbfi
from tests.release.cases import METADATA

TASK = {"align": "stim_on", "window": (0, 1)}


def test_units_rows_carry_their_columns_in_python_csv_and_files(recording):
    session = nwbfi.read(recording)
    session.units["mean_rate"] = np.arange(12) % 2  # also a column of the result
    result = nwbfi.tuning_curves(session.responses(units="unit_id > 2"), "signal")
    result.to_csv(text := io.StringIO())
    nwbfi.append(recording, result)
    loaded = nwbfi.load_results(recording)["tuning_curves"]
    for table in (pd.read_csv(io.StringIO(text.getvalue())), loaded.table, result.tables["units"]):
        own = session.units.loc[table.unit_id]
        assert table.array_x.tolist() == own.array_x.tolist()
        assert table.unit_mean_rate.tolist() == own.mean_rate.tolist()
        assert set(table.subject) == {"simulated"}
        assert set(table) <= set(loaded.quantities)
    compared = nwbfi.compare_groups(result, "mean_rate", by="mean_rate")
    assert compared.tables["groups"][["group", "n_units"]].to_numpy().tolist() == [[0, 5], [1, 5]]
    nwbfi.append(recording, compared)
    assert set(nwbfi.verify(recording).status) == {"same"}


def test_a_changed_column_outdates_only_the_results_that_used_it(simulated, tmp_path):
    made, recording = simulated.session, tmp_path / "a.nwb"
    trains = [made.spike_times(unit) for unit in (1, 2, 3, 4)]
    session = nwbfi.Session.from_spikes(trains, made.trials, pd.DataFrame({"layer": [2, 5] * 2}))
    nwbfi.write_session(recording, session, METADATA)
    curves = nwbfi.tuning_curves(nwbfi.read(recording).responses(), "signal")
    compared = nwbfi.compare_groups(curves, "d_prime", by="layer")
    with h5py.File(recording, "r+") as file:
        file["units/layer"][0] = 5
    again = nwbfi.tuning_curves(nwbfi.read(recording).responses(), "signal")
    assert again.provenance.digest == curves.provenance.digest
    nwbfi.append(recording, curves)
    with pytest.raises(nwbfi.FileError, match="the unit column 'layer'"):
        nwbfi.append(recording, compared)


def cell(seed, noise=10.0, strengths=(3, 6, 12, 24, 48)):
    rng = np.random.default_rng(seed)
    signal = rng.choice(strengths, 500) * rng.choice([-1, 1], 500)
    trials = {"signal": signal, "choice": np.sign(signal + rng.normal(0, noise, 500))}
    return nwbfi.Responses(rng.poisson(25 + 0.3 * signal)[:, None], trials, durations=1.0)


def alone(analysis, cells, *arguments, **options):
    return pd.concat(analysis(one, *arguments, **options).table for one in cells)


def test_each_cell_of_a_list_is_judged_on_its_own_trials():
    cells = [cell(0), cell(1, strengths=(2, 6, 12, 30))]
    together = nwbfi.choice_probability(cells, "choice", stimulus="signal").table
    each = alone(nwbfi.choice_probability, cells, "choice", stimulus="signal")
    assert together.cp.tolist() == pytest.approx(each.cp.tolist())
    assert together.unit_id.tolist() == ["0/0", "1/0"]
    named = nwbfi.tuning_curves(dict(zip("ab", cells, strict=True)), "signal").table.dropna()
    assert (
        named.mean_rate.tolist() == alone(nwbfi.tuning_curves, cells, "signal").mean_rate.tolist()
    )
    assert named.recording.tolist() == ["a"] * 10 + ["b"] * 8
    with pytest.raises(nwbfi.InputError, match="must be a Responses"):
        nwbfi.fisher_information(cells, "signal")
    with pytest.raises(nwbfi.InputError, match="unit of response"):
        nwbfi.tuning_curves([cells[0], nwbfi.Responses([[0.5]], {"signal": [3]})], "signal")


def test_a_threshold_is_compared_with_the_behaviour_of_its_own_day():
    cells, options = [cell(0, noise=6), cell(1, noise=30)], {"choice": "choice", "n_bootstrap": 20}
    each = alone(nwbfi.neurometric_functions, cells, "signal", **options)
    together = nwbfi.neurometric_functions(cells, "signal", **options)
    assert together.table.threshold_ratio.tolist() == pytest.approx(each.threshold_ratio.tolist())
    # A Gaussian observer is 81.6% correct at 0.9 of its noise.
    assert together.tables["unit_behavior"].threshold.tolist() == pytest.approx([5.4, 27], rel=0.25)
    assert len(nwbfi.plot(together).axes) == 3
    old = nwbfi.neurometric_functions(cells, "signal", behavior_trials="all", **options).table
    assert np.ptp(old.threshold / old.threshold_ratio) == pytest.approx(0)


def test_cells_from_files_keep_their_latencies_and_verify(recording, tmp_path):
    session = nwbfi.read(recording)
    cells = [
        session.responses(**TASK, units=f"unit_id == {unit}", where=f"trial_id % 2 == {unit - 1}")
        for unit in (1, 2)
    ]
    together = nwbfi.latency(cells, (-0.2, 0), n_bootstrap=0)
    each = alone(nwbfi.latency, cells, (-0.2, 0), n_bootstrap=0)
    columns = ["latency", "baseline_rate", "n_trials"]
    np.testing.assert_allclose(together.table[columns], each[columns])
    nwbfi.save(tmp_path / "cells.nwb", together)
    assert nwbfi.verify(tmp_path / "cells.nwb").status.tolist() == ["same"]

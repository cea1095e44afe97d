import numpy as np
import pytest
from scipy import stats

import nwbfi

STUDY = nwbfi.simulate_study(6, (12, 8), 540)
INDEX = STUDY.sessions.learning_index.to_numpy()


@pytest.fixture(scope="module")
def results():
    found = {}
    for index, (name, day) in enumerate(STUDY.recordings.days.items()):
        counts = day.responses()
        counts.units["snr"] = 2.0 + index
        observer = nwbfi.simulate_observer(120, 3, seed=index).session
        sizes = [6, len(counts.units)]
        found[name] = {
            "task": nwbfi.fisher_information(counts, "signal", subsample=sizes, n_subsets=5),
            "halves": nwbfi.sensitivity_halves(counts, "signal", subsample=3, n_subsets=5),
            "behavior": nwbfi.psychometric_function(
                counts, "signal", choice="choice", n_bootstrap=0
            ),
            "information": nwbfi.behavioral_information(counts, "signal", "choice"),
            "kernel": nwbfi.psychophysical_kernel(
                observer, observer.series["orientation_energy"], "choice", n_bootstrap=0
            ),
        }
    return found


@pytest.fixture(scope="module")
def tables(results):
    sizes = {"task": 6, "halves": 3}
    return nwbfi.study_summary(results, STUDY.sessions, subsample=sizes, n_permutations=9).tables


def each(results, name, pick):
    return np.array([pick(day[name]) for day in results.values()])


def test_whole_populations_thresholds_and_snr_are_followed(results, tables):
    rho = tables["further_trends"].set_index(["analysis", "measure"]).rho
    whole = each(results, "task", lambda r: r.tables["whole_window"].i_redundancy.iloc[-1])
    assert rho["task, all units", "i_redundancy"] == pytest.approx(stats.spearmanr(INDEX, whole)[0])
    assert rho["task", "snr"] == pytest.approx(stats.spearmanr(INDEX, range(6))[0])
    assert rho["behavior", "threshold"] < -0.5


def test_accuracy_and_redundancy_at_one_level(results, tables):
    trials = [
        day.responses().trials.query("abs(signal) == 8") for day in STUDY.recordings.days.values()
    ]
    accuracy = [np.mean((t.signal > 0) == (t.choice == t.choice.max())) for t in trials]
    level = "stimulus_b == 8 and n_units == 6"
    redundancy = each(
        results, "task", lambda r: r.tables["whole_window_levels"].query(level).i_redundancy.item()
    )
    rho = tables["by_level"].query("level == 8").set_index("measure").rho
    assert rho["accuracy"] == pytest.approx(stats.spearmanr(INDEX, accuracy)[0])
    assert rho["i_redundancy"] == pytest.approx(stats.spearmanr(accuracy, redundancy)[0])


def test_the_halves_slopes_are_compared(results, tables):
    gap = each(results, "halves", lambda r: r.table.i_redundancy[0] - r.table.i_redundancy[1])
    row = tables["pairs"].query("measure == 'i_redundancy' and stage == 'all'").iloc[0]
    expected = [np.polyfit(INDEX, gap, 1)[0], stats.pearsonr(INDEX, gap)[1]]
    assert [row.slope_difference, row.slope_p_value] == pytest.approx(expected)


def test_bins_and_kernels_are_averaged_by_stage(results, tables):
    late = (tables["recordings"].stage == "late").to_numpy()
    course = each(results, "task", lambda r: r.table.query("n_units == 6").i_real)[late]
    rows = tables["within_trial"].query("measure == 'i_real' and stage == 'late'")
    assert rows.relative.to_numpy() == pytest.approx((course / course[:, :1]).mean(axis=0))
    kernels = each(results, "kernel", lambda r: r.tables["time"].weight)[late]
    rows = tables["curves"].query("curve == 'time' and stage == 'late'")
    assert rows["mean"].to_numpy() == pytest.approx(kernels.mean(axis=0))

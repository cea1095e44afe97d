import numpy as np
import pandas as pd
import pytest
from scipy import stats

import nwbfi
from benchmarks.study_calibration import summary_of
from nwbfi.analysis.study.trends import COMPONENTS
from nwbfi.figures.dispatch import render

STUDY = nwbfi.simulate_study(10, (24, 16))
TABLE = STUDY.sessions


def fisher(responses, size=16):
    return nwbfi.fisher_information(responses, "signal", subsample=size, n_subsets=10)


def bins(responses, size):
    values = responses.values.reshape(*responses.values.shape[:2], -1, size).sum(axis=3)
    return nwbfi.Responses(values, responses.trials, bin_edges=responses.bin_edges[::size])


@pytest.fixture(scope="module")
def counts():
    return {name: bins(day.responses(), 2) for name, day in STUDY.recordings.days.items()}


@pytest.fixture(scope="module")
def results(counts):
    def first_bin(responses):
        short = nwbfi.Responses(responses.values[:, :, 0], responses.trials)
        short.parameters["window"] = (0.05, 0.45)
        return short

    return {
        name: {
            "task": fisher(responses),
            "onset": fisher(first_bin(responses)),
            "halves": nwbfi.sensitivity_halves(responses, "signal", subsample=8, n_subsets=10),
        }
        for name, responses in counts.items()
    }


@pytest.fixture(scope="module")
def summary(results):
    return nwbfi.study_summary(results, TABLE, compare=[("task", "onset")], control="order")


def redundancy(results, name, table=None):
    parts = [own[name].tables[table] if table else own[name].table for own in results.values()]
    return np.array([part["i_redundancy"] for part in parts])


def test_a_planted_rise_is_found(summary, results):
    values = redundancy(results, "task", "whole_window")[:, 0]
    row = summary.table.iloc[0]
    assert row[["analysis", "measure", "n_units", "n_recordings"]].tolist() == [
        "task",
        "i_redundancy",
        16,
        10,
    ]
    assert [row["rho"], row["p_value"]] == pytest.approx(
        stats.spearmanr(values, TABLE["learning_index"])
    )
    assert row["rho"] > 0.8
    stage = summary.tables["stages"].iloc[0]
    assert [stage["mean_a"], stage["se_b"]] == pytest.approx(
        [values[:5].mean(), stats.sem(values[5:])]
    )
    assert stage["p_value"] == pytest.approx(
        stats.ttest_ind(values[:5], values[5:], equal_var=False).pvalue
    )


def test_slopes_within_the_trial_are_per_second_and_per_recording(summary, results):
    late = redundancy(results, "task")[5:]
    slopes = [stats.linregress([0.25, 0.65, 1.05, 1.45], course).slope for course in late]
    row = (
        summary.tables["slopes"]
        .query("measure == 'i_redundancy_slope' and stage == 'late'")
        .iloc[0]
    )
    assert [row["mean"], row["p_value"]] == pytest.approx(
        [np.mean(slopes), stats.ttest_1samp(slopes, 0).pvalue]
    )
    course = summary.tables["within_trial"].query("measure == 'i_redundancy' and stage == 'late'")
    np.testing.assert_allclose(course["mean"], late.mean(axis=0))


def test_pairs_are_compared_on_matched_windows(summary, results):
    rows = summary.tables["pairs"].query("measure == 'i_redundancy' and stage == 'all'")
    assert rows["window"].tolist() == ["mean of bins", "whole window"]
    expected = [
        stats.ttest_rel(
            redundancy(results, "task").mean(axis=1), redundancy(results, "onset")[:, 0]
        ),
        stats.ttest_rel(*redundancy(results, "halves").T),
    ]
    assert rows["p_value"].tolist() == pytest.approx([test.pvalue for test in expected])
    assert (rows["mean_a"] > rows["mean_b"]).all()


def test_unmatched_windows_are_refused(results, counts):
    other = {
        name: own | {"task": fisher(bins(counts[name], 2))}
        for name, own in list(results.items())[:3]
    }
    with pytest.raises(nwbfi.InputError, match="windows of 1.6 s and 0.4 s"):
        nwbfi.study_summary(other, compare=[("task", "onset")])


def test_different_sizes_are_never_compared(counts):
    whole = {name: fisher(responses.whole_window(), None) for name, responses in counts.items()}
    least = min(len(responses.units) for responses in counts.values())
    with pytest.raises(nwbfi.InputError, match=f"one population size.*'subsample: {least}'"):
        nwbfi.study_summary(whole)


def test_the_largest_stored_size_is_taken_and_small_recordings_are_listed(counts):
    found = {name: fisher(responses.whole_window(), [4, 12]) for name, responses in counts.items()}
    found["day03.nwb"] = fisher(
        counts["day03.nwb"].whole_window().select(units="unit_id < 5"), None
    )
    summary = nwbfi.study_summary(found)
    assert summary.table.loc[0, ["n_units", "n_recordings"]].tolist() == [12, 9]
    assert "day03.nwb: 5 units, and 12 are needed" in summary.summary
    del found["day03.nwb"]
    assert set(nwbfi.study_summary(found, subsample=4).table["n_units"]) == {4}


def test_drifting_unit_counts_fake_a_rise_only_without_a_common_size():
    matched, unmatched = [], []
    for seed in range(5):
        study = nwbfi.simulate_study(12, (12, 40), 450, rise=0, seed=seed)
        summary, whole = summary_of(study)
        matched.append(summary.table["rho"][0])
        unmatched.append(stats.spearmanr(whole, study.sessions["learning_index"]).statistic)
    chance = 2.58 / np.sqrt(5 * 11)  # the 99% bound of a mean of five rhos of 12 recordings
    assert abs(np.mean(matched)) < chance < np.mean(unmatched)


def test_a_planted_eye_confound_is_exposed():
    summary, _ = summary_of(nwbfi.simulate_study(20, (20, 16), rise=0, eye_confound=1), eyes=True)
    controls = summary.tables["controls"].query("measure == 'i_redundancy'").set_index("control")
    assert summary.table["p_value"][0] < 0.01
    assert controls.loc[["eye_x_var", COMPONENTS], "p_value"].min() > 0.05
    assert "Controlling for eye_x_var, which explains most" in summary.summary


def test_groups_are_apart_and_in_date_order(results, tmp_path):
    dates = [f"2024-01-{day:02}" for day in range(20, 0, -2)]
    table = TABLE.drop(columns="stage").assign(animal=["R", "G"] * 5, date=dates)
    summary = nwbfi.study_summary(results, table, by="animal", against="day")
    first = summary.tables["recordings"].query("group == 'R'")
    assert first["file"].tolist() == [f"day0{day}.nwb" for day in (9, 7, 5, 3, 1)]
    assert first["day"].tolist() == [0, 4, 8, 12, 16]
    rows = summary.table.query("analysis == 'task' and measure == 'i_redundancy'")
    assert rows["n_recordings"].tolist() == [5, 5] and (rows["rho"] < -0.5).all()
    assert "R (16 units)" in [
        text.get_text() for text in render(summary).axes[0].get_legend().texts
    ]


def test_a_days_task_and_passive_files_are_paired(results):
    files = {
        f"{n}/{name}": {"f": own[n]} for name, own in results.items() for n in ("task", "onset")
    }
    table = pd.DataFrame({"file": list(files), "block": ["task", "passive"] * 10})
    table["date"] = np.repeat(pd.date_range("2024-01-01", periods=10), 2)
    summary = nwbfi.study_summary(files, table.drop(index=1), condition="block")
    row = summary.tables["pairs"].iloc[0]
    assert row[["analysis_a", "analysis_b", "n_recordings"]].tolist() == ["f:task", "f:passive", 9]
    assert row["mean_b"] == pytest.approx(redundancy(results, "onset")[1:].mean())
    with pytest.raises(nwbfi.InputError, match="both 'task' on 2024-01-01"):
        nwbfi.study_summary(files, table.assign(block="task"), condition="block")


def test_every_gap_between_the_table_and_the_results_is_listed(results):
    table = TABLE.assign(file=["day99", *(f"C:\\data\\{name[:-4]}" for name in TABLE["file"][1:])])
    table.loc[4, "learning_index"] = np.nan
    summary = nwbfi.study_summary(results, table)
    assert summary.tables["left_out"]["file"].tolist() == ["day99", "day01.nwb", "day05.nwb"]
    assert summary.table["n_recordings"][0] == 8


def test_any_measure_or_stored_number_can_be_correlated_with(results):
    for against in ("onset.i_real", "onset.i_real_var"):
        found = nwbfi.study_summary(results, against=against).tables["recordings"]["against"]
        assert found.tolist() == [own["onset"].table[against[6:]][0] for own in results.values()]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"against": "learning"}, "Did you mean 'learning_index'"),
        ({"against": "stage"}, "must hold numbers"),
        ({"against": "i_real"}, "Several results"),
        ({"by": "animal"}, "no column.*'animal'"),
        ({"compare": [("task", "pasive")]}, "no result of 'fisher' named 'pasive'"),
        ({"compare": ("task", "onset")}, "pairs of different"),
        ({"compare": [("task", "onset")], "subsample": {"task": 4, "onset": 5}}, "one subsample"),
        ({"subsample": 99}, "smaller --subsample"),
        ({"sessions": TABLE.iloc[[0, 1, 1]]}, "two rows for 'day02.nwb'"),
        ({"sessions": TABLE.iloc[:2]}, "at least 3"),
        ({"sessions": TABLE.assign(file="x")}, "No file in the table"),
        ({"sessions": TABLE.assign(stage=[None, *"aaaabbbbb"])}, "empty for 'day01.nwb'"),
    ],
)
def test_mistakes_are_explained(results, options, message):
    with pytest.raises(nwbfi.InputError, match=message):
        nwbfi.study_summary(results, **{"sessions": TABLE} | options)


def test_results_made_in_different_ways_are_refused(results):
    mixed = {
        name: {"f": own["task" if name < "day05" else "onset"]} for name, own in results.items()
    }
    with pytest.raises(nwbfi.InputError, match="has the window"):
        nwbfi.study_summary(mixed)

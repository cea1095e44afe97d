"""combine_results against scipy, pandas and real recordings."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import io, stats

import nwbfi
from tests.conftest import ROOT
from tests.interface import every_kind

pytestmark = pytest.mark.filterwarnings("ignore::nwbfi.NwbfiWarning")


@nwbfi.declare(measures=["level"], command=False, random=False)
def mean_level(responses: nwbfi.Responses) -> nwbfi.Result:
    """Average each unit's values."""
    table = {"unit_id": responses.units.index, "level": responses.values.mean(axis=(0, 2))}
    quantities = {"level": nwbfi.Quantity(responses.value_unit, "Mean")}
    return nwbfi.Result("mean_level", pd.DataFrame(table), quantities)


def study(n_subjects=4, n_days=3, n_units=4, seed=0):
    rng = np.random.default_rng(seed)
    subject, day, unit = np.indices((n_subjects, n_days, n_units)).reshape(3, -1)
    table = pd.DataFrame({"subject": [f"m{one}" for one in subject], "day": day, "unit_id": unit})
    table["file"] = table.subject + "-" + table.day.astype(str)
    table["layer"] = np.where(unit % 2, "deep", "upper")
    table["level"] = rng.normal(size=n_subjects)[subject] + rng.normal(size=len(unit))
    return table


def results_of(table, column="level", **options):
    return {
        file: mean_level(
            nwbfi.Responses(
                [rows[column].to_numpy()],
                units=rows.drop(columns=["level", "file"]).reset_index(drop=True),
                **{"value_unit": "a.u.", **options},
            )
        )
        for file, rows in table.groupby("file")
    }


def ends(row, name):
    return pytest.approx((row[f"{name}_low"], row[f"{name}_high"]))


@pytest.mark.parametrize(
    ("shape", "level", "about"),
    [
        ((4, 3), "subject", "subjects"),
        ((1, 5), "file", "this subject"),
        ((1, 1), "unit_id", "this recording"),
    ],
)
def test_an_even_design_gives_students_interval_on_the_highest_level(shape, level, about):
    table = study(*shape)
    pooled = nwbfi.combine_results(results_of(table), chance=0.5)
    row, test = pooled.table.iloc[0], stats.ttest_1samp(table.groupby(level)["level"].mean(), 0.5)
    assert tuple(test.confidence_interval()) == ends(row, "mean")
    assert (row["p_value"], row["about"]) == (pytest.approx(test.pvalue), about)
    assert about.replace("this", "that") in pooled.summary


@settings(max_examples=6)
@given(st.integers(0, 1000))
def test_the_three_weightings_are_pandas_means_in_an_uneven_design(seed):
    table = study(3, 2, seed=seed).sample(14, random_state=seed)
    results = results_of(table)
    for weights, level in {
        "units": table.index,
        "recordings": "file",
        "subjects": "subject",
    }.items():
        row = nwbfi.combine_results(results, weights=weights).table.iloc[0]
        assert row["mean"] == pytest.approx(table.groupby(level)["level"].mean().mean())
        assert row["mean_low"] < row["mean"] < row["mean_high"]
    counts = [len(table), table.file.nunique(), table.subject.nunique()]
    assert row[["n_units", "n_recordings", "n_subjects"]].tolist() == counts


def test_groups_within_recordings_are_paired_and_each_subject_is_shown():
    table = study()
    pooled = nwbfi.combine_results(results_of(table), by="layer")
    means = table.groupby(["subject", "layer"])["level"].mean()
    test = stats.ttest_rel(means[:, "deep"], means[:, "upper"])
    row = pooled.tables["differences"].iloc[0]
    assert (row["p_value"], row["paired_within"]) == (pytest.approx(test.pvalue), "recordings")
    assert tuple(test.confidence_interval()) == ends(row, "difference")
    assert pooled.tables["subjects"]["mean"].tolist() == pytest.approx(means.tolist())
    assert set(pooled.tables["subject_differences"]["about"]) == {"this subject"}


def test_pairing_keeps_a_difference_between_days_out_of_that_between_groups():
    table = study(3, 2, 10)
    table["layer"] = np.where(table.unit_id < np.where(table.day, 8, 2), "deep", "upper")
    table["level"] = 10.0 * table.day
    pooled = nwbfi.combine_results(results_of(table), by="layer")
    assert pooled.table["mean"].tolist() == pytest.approx([8, 2])
    assert pooled.tables["differences"].difference[0] == pytest.approx(0)


def test_groups_of_subjects_get_welchs_test_and_two_single_subjects_none():
    table = study(6)
    sessions = table.groupby("file", as_index=False).subject.first()
    sessions["drug"] = sessions.subject < "m3"
    row = nwbfi.combine_results(results_of(table), "drug", sessions=sessions).tables["differences"]
    means = table.groupby("subject")["level"].mean()
    assert row.p_value[0] == pytest.approx(
        stats.ttest_ind(means[3:], means[:3], equal_var=False)[1]
    )
    two = table[table.subject < "m2"].assign(area=lambda rows: rows.subject + "'s area")
    with pytest.warns(nwbfi.NwbfiWarning, match="cannot be told from"):
        confounded = nwbfi.combine_results(results_of(two), "area").tables["differences"]
    assert confounded.p_value.isna().all()
    assert nwbfi.combine_results(results_of(two), "subject").tables["differences"].p_value[0] > 0


def test_two_analyses_are_paired_unit_by_unit():
    table = study()
    table["late"] = table.level + np.random.default_rng(1).normal(0.3, 0.1, len(table))
    early, late = results_of(table), results_of(table.iloc[::-1], "late")
    both = {file: {"early": early[file], "late": late[file]} for file in early}
    row = nwbfi.combine_results(both, compare=[("late", "early")]).tables["differences"].iloc[0]
    test = stats.ttest_1samp((table.late - table.level).groupby(table.subject).mean(), 0)
    assert tuple(test.confidence_interval()) == ends(row, "difference")
    assert row["paired_within"] == "units"


def test_a_trend_over_dates_is_within_subjects_and_one_over_age_between_them():
    table = study()
    number = table.subject.str[1].astype(int)
    table["date"] = (
        np.datetime64("2024-01-01") + (100 * number + 2 * table.day).to_numpy()
    ).astype(str)
    table["weeks"], table["level"] = number**2, table.level + 50 * number
    results = results_of(table)
    slopes = [stats.linregress(2 * own.day, own.level).slope for _, own in table.groupby("subject")]
    row = nwbfi.combine_results(results, against="date").tables["trends"].iloc[0]
    assert (row["slope"], row["within"]) == (pytest.approx(np.mean(slopes)), "subjects")
    assert row["p_value"] == pytest.approx(stats.ttest_1samp(slopes, 0).pvalue)
    line = stats.linregress(*table.groupby("subject")[["weeks", "level"]].mean().to_numpy().T)
    row = nwbfi.combine_results(results, against="weeks").tables["trends"].iloc[0]
    assert (row["slope"], row["p_value"]) == pytest.approx((line.slope, line.pvalue))


def test_whatever_is_left_out_is_listed_with_its_reason():
    table = study(2, 2)
    table.loc[0, "level"] = np.nan
    results = results_of(table) | results_of(table[table.file == "m1-1"].drop(columns="layer"))
    with pytest.warns(nwbfi.NwbfiWarning, match="2 recordings"):
        pooled = nwbfi.combine_results(results, by="layer")
    assert dict(pooled.tables["left_out"][["recording", "reason"]].to_numpy()) == {
        "m1-1": "no value of layer",
        "m0-0": "no finite level in 1 of 4 rows",
    }
    assert pooled.table.n_units.sum() == 11


def test_queries_and_expressions_choose_rows_groups_and_measures():
    table = study()
    pooled = nwbfi.combine_results(
        results_of(table), "unit_id >= 2", measure="abs(level)", units="layer == 'deep'"
    )
    deep = table[table.layer == "deep"]
    expected = deep.level.abs().groupby(deep.unit_id >= 2).mean()
    assert pooled.table["mean"].tolist() == pytest.approx(expected.tolist())


def tuning(seed, window=(0, 1), scale=1, stimulus="signal"):
    session = nwbfi.simulate_recording(3, 70, seed=seed).session
    session.trials["signal"] *= scale
    session.units["batch"] = seed
    return nwbfi.tuning_curves(session.responses(align="stim_on", window=window), stimulus)


def test_results_that_were_made_differently_are_not_pooled_in_silence():
    for other, named in [
        (tuning(1, (0, 0.5)), "window"),
        (tuning(1, stimulus="choice"), "stimulus"),
    ]:
        results = {"a": tuning(0), "b": other}
        with pytest.raises(nwbfi.InputError, match=f"differ in {named}.*'b'"):
            nwbfi.combine_results(results)
        for options in [{"allow_different": True}, {"by": "batch"}]:
            notes = nwbfi.combine_results(results, **options).provenance.notes
            assert any(f"differ in {named}" in note for note in notes)
    with pytest.warns(nwbfi.NwbfiWarning, match="differ in values of 'signal'"):
        nwbfi.combine_results({"a": tuning(0), "b": tuning(1, scale=100)})
    with pytest.warns(nwbfi.NwbfiWarning, match="very same data"):
        nwbfi.combine_results({"a": tuning(0), "b": tuning(0)})
    table = study(1, 2)
    with pytest.raises(nwbfi.InputError, match="dF/F"):
        nwbfi.combine_results(results_of(table) | results_of(table[:4], value_unit="dF/F"))
    assert nwbfi.combine_results({"a": tuning(0), "b": tuning(1)}).provenance.notes == ()


def test_curves_and_pairs_are_pooled_point_by_point_and_by_both_units():
    each = {}
    for seed in range(2):
        session = nwbfi.simulate_recording(4, 70, seed=seed).session
        session.units["area"] = ["V2", "V1", "V1", "V2"]
        responses = session.responses(align="stim_on", window=(0, 1), bin_size=0.5)
        each[seed] = [
            nwbfi.psth(responses, "choice"),
            nwbfi.noise_correlations(responses, "signal"),
        ]
    curves = nwbfi.combine_results(each, analysis="psth")
    expected = pd.concat(one[0].table for one in each.values()).groupby(["choice", "bin"])
    assert curves.table["mean"].tolist() == pytest.approx(expected.mean_rate.mean().tolist())
    pairs = nwbfi.combine_results(each, "area", measure="noise_correlation").table
    assert pairs[["area", "n_pairs", "n_units"]].to_numpy().tolist() == [
        ["V1", 2, 4],
        ["V1 + V2", 8, 8],
        ["V2", 2, 4],
    ]
    within = [one[1].table.query("unit_id_a == 2 and unit_id_b == 3") for one in each.values()]
    assert pairs["mean"][0] == pytest.approx(pd.concat(within).noise_correlation.mean())


def test_every_analysis_that_declares_measures_can_be_pooled_and_drawn():
    from nwbfi.analysis.study.combining.tables import declared_measures
    from nwbfi.figures.dispatch import render

    for kind, result in every_kind().items():
        if declared_measures(kind) and kind not in ("combine_results", "study_summary"):
            once, twice = (nwbfi.combine_results([result] * n) for n in (1, 2))
            assert twice.table["mean"].tolist() == pytest.approx(once.table["mean"].tolist()), kind
            assert set(twice.table.n_recordings) == {2}, kind
            if twice.tables["measures"]["axes"].any():
                assert render(twice).axes


def test_two_commands_give_the_roc_areas_of_dandiset_6_by_cell_type(data, cli, tmp_path):
    recipe = tmp_path / "recipe.yaml"
    shared = (ROOT / "recipes/dandi-000006.yaml").read_text("utf-8").partition("analyses:")[0]
    recipe.write_text(
        f"{shared}analyses: [cp: {{choice: type, n_permutations: 0, n_bootstrap: 0}}]"
    )
    files = [
        path
        for mouse in (369963, 372794, 372905, 372906)
        for path in (data / "dandi-000006").glob(f"sub-anm{mouse}*")
    ]
    assert cli("run", recipe, *files, "-o", tmp_path / "alm", "--workers", 1).code == 0
    cli("combine", tmp_path / "alm", "--by", "cell_type", "--csv", tmp_path / "pooled.csv")
    table = pd.read_csv(tmp_path / "pooled.csv")
    assert table["mean"].tolist() == pytest.approx([0.478755, 0.462979], abs=1e-6)
    assert table[["n_units", "n_subjects"]].to_numpy().tolist() == [[24, 2], [7, 2]]
    evenly = nwbfi.combine_results(tmp_path / "alm", weights="recordings").table
    assert evenly["mean"][0] == pytest.approx(0.468841, abs=1e-6)


def test_brittens_cells_give_their_mean_choice_probabilities(data):
    path = next((data / "britten-mt").glob("*.mat"))
    cells = {}
    for number, block in enumerate(io.loadmat(path, simplify_cells=True)["data"]):
        _, direction, correct = np.transpose(block["trial_params"])
        counts = [[(np.atleast_1d(spikes)[1:] < 2000).sum()] for spikes in block["spks"]]
        trials = {"choice": (direction % 2 == correct).astype(int)}
        units = pd.DataFrame({"dots": [block["name"][-1]], "subject": "monkey"})
        cells[f"{number}"] = nwbfi.Responses(counts, trials, units, durations=2.0)
    options = {"min_trials": 2, "max_ratio": 100, "n_permutations": 0, "n_bootstrap": 0}
    pooled = nwbfi.combine_results(nwbfi.choice_probability(cells, "choice", **options), "dots")
    assert pooled.table["mean"].tolist() == pytest.approx([0.5401, 0.5635], abs=5e-5)
    sem = (pooled.table.mean_high - pooled.table["mean"]) / stats.t.ppf(0.975, 25)
    assert sem.tolist() == pytest.approx([0.0202, 0.0223], abs=5e-5)
    assert pooled.table[["n_recordings", "about"]].to_numpy().tolist() == [[26, "this subject"]] * 2


def test_a_report_says_what_each_difference_is_of_and_in_which_unit(tmp_path):
    table = study()
    early, late = results_of(table), results_of(table.assign(level=table.level * 2))
    both = {file: {"early": early[file], "late": late[file]} for file in early}
    pooled = nwbfi.combine_results(both, by="layer", compare=[("late", "early")])
    nwbfi.write_report(page := tmp_path / "pooled.html", {"pooled": pooled})
    means = table.groupby("layer")["level"].mean()
    expected = {
        "deep minus upper, early": means["deep"] - means["upper"],
        "deep minus upper, late": 2 * (means["deep"] - means["upper"]),
        "late minus early, deep": means["deep"],
        "late minus early, upper": means["upper"],
    }
    for what, value in expected.items():
        assert f"Level, {what}</span><strong>{value:.3g} a.u." in page.read_text(encoding="utf-8")


def test_the_differences_of_one_column_are_corrected_as_statsmodels_does():
    multitest = pytest.importorskip("statsmodels.stats.multitest")
    table = study(n_units=6)
    table["layer"] = table.unit_id % 3
    table["level"] += 0.4 * table.layer
    found = nwbfi.combine_results(results_of(table), by="layer").tables["differences"]
    expected = multitest.multipletests(found.p_value, method="holm")[1]
    assert found.p_holm.tolist() == pytest.approx(expected)

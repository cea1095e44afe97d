from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import nwbfi
from benchmarks.variances import MEASURES, monte_carlo
from nwbfi.analysis.information.estimators import liu_variance


def literal(a, b, step):
    """The textbook formulas, with no shortcut."""
    (t1, n), t2 = a.shape, len(b)
    v, g = t1 + t2 - 2, (t1 + t2) / (t1 * t2 * step**2)
    f = (b.mean(0) - a.mean(0)) / step
    s = np.atleast_2d(((t1 - 1) * np.cov(a.T) + (t2 - 1) * np.cov(b.T)) / v)
    return f @ np.linalg.inv(s) @ f * (v - n - 1) / v - n * g, np.sum(
        f**2 / np.diag(s) * (v - 2) / v - g
    )


def gaussian(seed=0, n_units=6, stimuli=(-1, 1), repeats=40, n_bins=1):
    rng = np.random.default_rng(seed)
    stimulus = np.repeat(stimuli, repeats)
    values = rng.normal(size=(len(stimulus), n_units, n_bins)) + rng.normal(
        size=(len(stimulus), 1, n_bins)
    )
    return values + stimulus[:, None, None] * rng.normal(size=(n_units, 1)), pd.DataFrame(
        {"s": stimulus}
    )


def information(values, trials, **options):
    return nwbfi.fisher_information(nwbfi.Responses(values, trials), "s", **options)


@given(
    st.integers(0, 999),
    st.integers(1, 9),
    st.integers(8, 30),
    st.integers(8, 30),
    st.floats(0.01, 90),
)
def test_equals_the_literal_formulas(seed, n_units, t1, t2, step):
    values, trials = gaussian(seed, n_units, (0, 1), (t1, t2))
    step = round(step, 3)
    row = information(values, trials * step).table.iloc[0]
    expected = literal(values[:t1, :, 0], values[t1:, :, 0], step)
    assert [row.i_real, row.i_shuffle] == pytest.approx(expected, rel=1e-8)


@given(st.integers(0, 999))
def test_i_real_ignores_any_invertible_mixing_of_units(seed):
    values, trials = gaussian(seed)
    mixing = np.eye(6) + 0.1 * np.random.default_rng(seed).normal(size=(6, 6))
    mixed = information(values[:, :, 0] @ mixing + 3, trials).table.i_real[0]
    assert mixed == pytest.approx(information(values, trials).table.i_real[0])


@pytest.mark.parametrize("sizes", [(0.5,), (0.25, 0.5, 0.75, 1)], ids=["one level", "four levels"])
@pytest.mark.parametrize(("n_units", "t1", "t2"), [(17, 100, 80), (55, 100, 80), (55, 45, 40)])
def test_estimates_are_unbiased_and_their_variances_honest(n_units, t1, t2, sizes):
    table, truth = monte_carlo(n_units, t1, t2, sizes, errors="plain")
    for name in MEASURES:
        assert abs(table[name].mean() - truth[name]) < 3.5 * table[name].sem(), name
        assert table[f"{name}_var"].mean() == pytest.approx(table[name].var(), rel=0.15), name


@pytest.mark.parametrize(("n_units", "n_trials", "size"), [(30, 300, 4), (50, 80, 36)])
def test_the_variance_of_a_mean_over_subsets_is_honest(n_units, n_trials, size):
    table, _ = monte_carlo(
        n_units, n_trials, n_trials, draws=600, subsample=size, n_subsets=100, errors="plain"
    )
    for name in MEASURES:
        assert table[f"{name}_var"].mean() == pytest.approx(table[name].var(), rel=0.2), name


def test_the_default_variances_are_honest_on_gaussian_noise_too():
    table, _ = monte_carlo(17, 100, 80, (0.5,), draws=600)
    for name in MEASURES:
        assert table[f"{name}_var"].mean() == pytest.approx(table[name].var(), rel=0.25), name


def test_the_papers_weights_bias_the_combined_estimate_downward():
    table, truth = monte_carlo(55, 45, 40, (0.25, 0.5, 0.75, 1), draws=200, variance="liu2026")
    assert table.i_real.mean() < truth["i_real"] - 4 * table.i_real.sem()
    assert table.i_redundancy_var.isna().all()


@pytest.mark.parametrize("size", [1, 2, 5, 6])
def test_few_subsets_are_all_used(size):
    values, trials = gaussian(n_units=7)
    row = information(values, trials, subsample=size).table.iloc[0]
    each = [literal(values[:40, s, 0], values[40:, s, 0], 2) for s in combinations(range(7), size)]
    assert row.n_subsets == len(each)
    assert [row.i_real, row.i_shuffle] == pytest.approx(np.mean(each, axis=0))


def test_subsets_serve_more_units_than_trials_and_follow_the_seed():
    values, trials = gaussian(n_units=90, repeats=20)
    first, again, other = (
        information(values, trials, subsample=[5, 20], seed=s) for s in (1, 1, 2)
    )
    assert first == again
    assert first.table.n_units.tolist() == [5, 20]
    assert first.table.i_real[0] != other.table.i_real[0]


def test_each_bin_equals_that_bin_alone_and_the_whole_window_is_kept():
    values, trials = gaussian(n_bins=3)
    result = information(values, trials)
    alone = [information(values[:, :, k], trials).table.i_real[0] for k in range(3)]
    assert result.table.i_real.tolist() == pytest.approx(alone)
    whole = information(values.mean(axis=2), trials).table.i_real[0]
    assert result.tables["whole_window"].i_real[0] == pytest.approx(whole)


def test_pairing_follows_the_stimulus_values_and_is_stated():
    signed = information(*gaussian(stimuli=(-2, -1, 0, 1, 2)))
    assert signed.tables["levels"].step.tolist() == [2, 4]
    assert "-c with +c" in signed.summary
    assert len(signed.provenance.drop_log) == 40
    neighbours = information(*gaussian(stimuli=(0, 1, 3)))
    assert neighbours.table.step.tolist() == [1, 2]
    assert "neighbouring" in neighbours.summary


def test_a_silent_unit_is_dropped_and_logged():
    values, trials = gaussian()
    with pytest.warns(nwbfi.NwbfiWarning, match="no variance"):
        result = information(np.insert(values, 2, 0, axis=1), trials)
    assert result.table.equals(information(values, trials).table)
    assert result.provenance.drop_log.id.tolist() == [2]


@pytest.mark.parametrize("options", [{}, {"subsample": 3}])
def test_duplicated_units_are_named(options):
    values, trials = gaussian()
    values[:, 4] = 2 * values[:, 1]
    with pytest.raises(nwbfi.InputError, match="units 1, 4 duplicate"):
        information(values, trials, **options)


def test_too_few_trials_say_how_many_would_do():
    with pytest.raises(
        nwbfi.InputError, match=r"66 units need at least 72 .* 41 \(19 \+ 22\).*--subsample"
    ):
        information(*gaussian(n_units=66, repeats=(19, 22)))


def test_gaps_give_a_common_set_and_say_so():
    values, trials = gaussian()
    gappy = values.copy()
    gappy[:3, 0], gappy[10:, 5] = np.nan, np.nan
    with pytest.warns(nwbfi.NwbfiWarning, match=r"3 trials and 1 unit \(5\)"):
        result = information(gappy, trials)
    assert result.table.equals(information(values[3:, :5], trials[3:]).table)


def test_quinn_v2(data):
    table = pd.read_csv(data / "quinn-v2/trials.csv").query("rf_stimulus_relevant == 1")
    responses = nwbfi.Responses(table.filter(regex=r"^ch\d"), table)
    for c, expected in [(0.27, [53.50, 352.47]), (0.07, [59.87, 329.61])]:
        row = nwbfi.fisher_information(responses, "signal_rf", between=(-c, c)).table.iloc[0]
        assert [row.i_real, row.i_shuffle] == pytest.approx(expected, abs=0.005)


def test_the_papers_variance_matches_its_authors_values(data):
    rows = pd.read_csv(data / "liu-outputs/v4_fisher_and_variance.csv")
    floor = (1 / rows.T1 + 1 / rows.T2) / (2 * rows.coherence_pct) ** 2
    ours = liu_variance(rows.I_real, rows.N, rows.T_zero - 1, floor)
    assert ours.to_numpy() == pytest.approx(rows.var_I_real.to_numpy(), rel=1e-9)


def test_smith_v4(data):
    table = pd.read_csv(data / "smith-v4/presentations.csv.gz").query("grating1 == grating2")
    responses = nwbfi.Responses(table.filter(regex=r"^u\d"), {"angle": (table.grating1 - 1) * 22.5})
    for angle, expected in [(90, [0.0016475, 0.0017604]), (22.5, [0.0041529, 0.0038946])]:
        row = nwbfi.fisher_information(responses, "angle", between=(0, angle)).table.iloc[0]
        assert [row.i_real, row.i_shuffle] == pytest.approx(expected, abs=5e-8)

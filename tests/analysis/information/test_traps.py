"""Fisher information and correlations on data that break their assumptions."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scipy import stats

import nwbfi
from benchmarks.calibration import cells_information
from benchmarks.calibration.frame import measures_of
from benchmarks.calibration.populations import Counts, slow

pytestmark = pytest.mark.filterwarnings("ignore::nwbfi.NwbfiWarning")
MEASURES = ["i_real", "i_shuffle", "i_redundancy"]


def fisher(values, stimulus, columns=None, **options):
    responses = nwbfi.Responses(values, {"s": stimulus, **(columns or {})})
    return nwbfi.fisher_information(responses, "s", **options)


def said(result, words):
    return any(words in note for note in result.provenance.notes)


def regression(values, stimulus, others):
    """I_real from the stimulus's coefficient in one linear model."""
    design = np.column_stack([stimulus, others])
    weights = np.linalg.pinv(design)
    residuals, v = values - design @ weights @ values, len(design) - design.shape[1]
    f, g, n = weights[0] @ values, weights[0] @ weights[0], values.shape[1]
    return f @ np.linalg.solve(residuals.T @ residuals / v, f) * (v - n - 1) / v - n * g


@pytest.mark.parametrize("name", ["gain-weak", "unequal-strong", "v2-zero"])
def test_intervals_cover(name):
    (cell,) = [cell for cell in cells_information.CELLS if cell.name == f"fisher/{name}"]
    found = {measure.what: measure.value for measure in measures_of(cell, 200, seed=5)}
    if not found:
        pytest.skip("The real recordings are absent.")
    assert all(value >= 90 for what, value in found.items() if what.endswith("covers")), found
    assert all(value <= 2.5 for what, value in found.items() if "synergy" in what), found


def test_the_interval_of_i_real_is_that_of_the_noncentral_f():
    rng, stimulus = np.random.default_rng(0), np.arange(400) % 2
    row = fisher(rng.normal(size=(400, 12)) + 0.2 * stimulus[:, None], stimulus).table.iloc[0]
    v, g = 398, 4 / 400
    f = (row.i_real + 12 * g) * v / (v - 13) / g * (v - 11) / (12 * v)
    tails = stats.ncf.sf(f, 12, v - 11, np.array([row.i_real_low, row.i_real_high]) / g)
    assert tails == pytest.approx([0.025, 0.975], abs=0.01)


@settings(max_examples=20)
@example(324, 1, 0.0, None)  # an estimate at its floor, with much skew
@given(st.integers(0, 999), st.integers(1, 12), st.floats(0, 2), st.sampled_from([None, 1]))
def test_intervals_hold_the_estimate_and_grow_with_the_confidence(seed, n_units, tuning, size):
    rng = np.random.default_rng(seed)
    stimulus = np.repeat([0, 1], [12, 19])
    counts = Counts.tuned(n_units, 4, tuning).draw(rng, stimulus)
    narrow, wide = (
        fisher(counts, stimulus, confidence=level, subsample=size).table.iloc[0]
        for level in (0.68, 0.99)
    )
    for name in MEASURES:
        ends = [wide[f"{name}_low"], narrow[f"{name}_low"], wide[name], narrow[f"{name}_high"]]
        assert np.all(np.diff([*ends, wide[f"{name}_high"]]) >= -1e-12), name


def drifting(size, seed=1):
    rng = np.random.default_rng(seed)
    stimulus = rng.permutation(600) % 2
    rates = 5 * np.exp(size * slow(rng, (600, 1)) + 0.15 * stimulus[:, None]) * np.ones(30)
    return rng.poisson(rates), stimulus


def test_drift_is_named_and_removed_and_a_steady_recording_is_left_alone():
    plain, removed = (fisher(*drifting(0.1), detrend=detrend) for detrend in (False, True))
    assert said(plain, "--detrend")
    assert plain.table.percent_redundant[0] > 30
    left = pd.concat(fisher(*drifting(0.1, seed), detrend=True).table for seed in range(20))
    assert abs(left.percent_redundant.mean()) < 10
    assert np.mean((left.i_redundancy_low < 0) & (left.i_redundancy_high > 0)) >= 0.8
    assert removed.provenance.notes == fisher(*drifting(0)).provenance.notes == ()


def test_detrending_is_a_regression_on_cosines():
    counts, stimulus = drifting(0.1)
    result = fisher(counts, stimulus, detrend=True)
    n_slow = int(result.method.split(" cosines")[0].split()[-1])
    cosines = np.cos(np.pi * np.outer(np.arange(600) + 0.5, np.arange(n_slow + 1)) / 600)
    assert result.table.i_real[0] == pytest.approx(regression(counts, stimulus, cosines))


def test_detrending_several_levels_is_unbiased():
    rng = np.random.default_rng(0)
    stimulus = rng.permutation(np.repeat([-3, -2, -1, 1, 2, 3], 40))
    values = rng.normal(size=(240, 30, 150)) + 0.1 * stimulus[:, None, None]
    values += 2 * np.sin(np.arange(240) / 6)[:, None, None]
    table = fisher(values, stimulus, detrend=True, n_permutations=0, errors="plain").table
    for name in ("i_real", "i_shuffle"):
        assert abs(table[name].mean() - 0.3) < 3 * table[name].sem()


def test_start_times_put_sorted_rows_in_order_and_their_absence_is_stated():
    counts, stimulus = drifting(0.1)
    order = np.argsort(stimulus, kind="stable")
    timed = fisher(counts[order], stimulus[order], {"start_time": 2.0 * order}, detrend=True)
    in_order = fisher(counts, stimulus, detrend=True)
    assert timed.table.i_real[0] == pytest.approx(in_order.table.i_real[0])
    assert "time order is unknown" in fisher(counts[order], stimulus[order]).summary
    assert said(fisher(counts[order], stimulus[order], detrend=True), "not between conditions")


def test_a_second_factor_is_named_and_held_fixed():
    rng = np.random.default_rng(0)
    stimulus, shape = np.repeat([0, 1], 60), np.tile([0, 1, 2], 40)
    values = rng.normal(size=(120, 8)) + 0.5 * stimulus[:, None] + rng.normal(0, 3, (3, 8))[shape]
    columns = {"shape": shape, "idle": rng.integers(4, size=120)}
    assert said(fisher(values, stimulus, columns), "--within shape")
    held = fisher(values, stimulus, columns, within="shape")
    assert not said(held, "--within")
    contrasts = np.eye(3)[shape][:, :2] - np.eye(3)[shape][:, 2:]
    others = np.c_[np.eye(3)[shape], contrasts * stimulus[:, None]]
    assert held.table.i_real[0] == pytest.approx(regression(values, stimulus, others))
    with pytest.raises(nwbfi.InputError, match="has trials of both stimuli"):
        fisher(values, stimulus, {"side": 1 - stimulus}, within="side")


def test_a_period_gives_circular_steps_and_neighbours():
    stimulus = np.tile([0, 90, 180, 270, 360], 20)
    counts = np.random.default_rng(0).poisson(8, (100, 4))
    assert said(fisher(counts, stimulus), "--period 360")
    table = fisher(counts, stimulus, period=360).table
    assert table[["stimulus_a", "stimulus_b"]].to_numpy().tolist()[-1] == [270, 0]
    assert (table.step.tolist(), table.n_trials.tolist()) == ([90] * 4, [60, 40, 40, 60])
    assert fisher(counts, stimulus, period=360, between=(270, 360)).table.step[0] == 90
    assert not said(fisher(counts, stimulus, between=(0, 90)), "--period")
    assert not said(fisher(counts, stimulus // 9), "--period")


def test_an_arc_across_zero_has_no_pair_over_its_gap():
    counts = np.random.default_rng(0).poisson(8, (80, 4))
    table = fisher(counts, np.tile([0, 10, 340, 350], 20), period=360).table
    assert table.stimulus_a.tolist() == [340, 350, 0]


def test_matching_rates_removes_a_rise_that_is_only_rate():
    rng, stimulus = np.random.default_rng(0), np.arange(1500) % 2
    slopes = 0.3 * np.cos(2 * np.pi * np.arange(12) / 12)
    drive = np.exp(slopes * (stimulus - 0.5 + 0.4 * rng.normal(size=1500))[:, None])
    counts = np.stack([rng.poisson(mean * drive) for mean in (4, 12)], axis=2)
    result = fisher(counts, stimulus, match_rates=True, n_permutations=0)
    before, after = result.tables["unmatched"], result.table
    assert before.mean_rate.tolist() == pytest.approx(counts.mean(axis=(0, 1)))
    assert after.matched_rate.tolist() == pytest.approx([before.mean_rate[0]] * 2)
    assert before.i_redundancy[1] > 4 * before.i_redundancy[0]
    assert after.i_redundancy[1] == pytest.approx(after.i_redundancy[0], rel=0.25)
    with pytest.raises(nwbfi.InputError, match="at most the lowest mean rate"):
        fisher(counts[:, :, 0], stimulus, target_rate=9)
    with pytest.raises(nwbfi.InputError, match="Rate matching"):
        fisher(counts + 0.5, stimulus, match_rates=True)


def test_unequal_noise_is_named_and_its_bias_removed():
    rng, stimulus = np.random.default_rng(0), np.repeat([0, 1], [40, 160])
    population = Counts(np.full((2, 30), 5.0), (0.04, 0.25))
    counts = np.stack([population.draw(rng, stimulus) for _ in range(150)], axis=2)
    quick = {"n_permutations": 0, "errors": "plain"}
    plain = fisher(counts, stimulus, **quick).table.i_shuffle
    fixed = fisher(counts, stimulus, unequal_noise=True, **quick).table.i_shuffle
    assert plain.mean() < -5 * plain.sem()
    assert abs(fixed.mean()) < 3 * fixed.sem()
    assert said(fisher(counts[:, :, 0], stimulus), "--unequal-noise")


def saturating(rng, shares, n_trials=2000):
    slopes = 0.03 * np.random.default_rng(0).normal(size=8)
    signal = rng.choice([5, 15, 60], n_trials, p=shares) * rng.choice([-1, 1], n_trials)
    seen = 20 * np.tanh(signal / 20) + 7 * rng.normal(size=n_trials)
    return rng.poisson(12 * np.exp(slopes * seen[:, None])), signal


def test_levels_that_disagree_are_named_and_can_be_limited_or_weighted():
    data = saturating(np.random.default_rng(0), [0.3, 0.3, 0.4])
    every = fisher(*data)
    own = every.tables["levels"].i_real
    assert said(every, "disagree")
    assert fisher(*data, max_level=20).tables["levels"].stimulus_b.tolist() == [5, 15]
    weighted = fisher(*data, level_weights={5: 3, "60": 1}).table.i_real[0]
    assert weighted == pytest.approx(0.75 * own[0] + 0.25 * own[2])
    with pytest.raises(nwbfi.InputError, match="names 7"):
        fisher(*data, level_weights={7: 1})


def test_a_study_does_not_take_harder_trials_for_learning():
    from nwbfi.analysis.study.roster import Recording
    from nwbfi.analysis.study.summary import Design, summarize

    rng, easy = np.random.default_rng(0), np.linspace(0.7, 0.06, 8)
    days = [fisher(*saturating(rng, [(1 - p) / 2, (1 - p) / 2, p])) for p in easy]
    recordings = [Recording(f"day{day}", {"fisher": result}) for day, result in enumerate(days)]
    own, fixed = (
        summarize(recordings, None, Design(level_weights=how), lambda _: [])
        for how in ("own", "auto")
    )
    assert own.table.rho[0] > 0.9
    assert fixed.table.p_value[0] > 0.05
    assert said(fixed, "the same weights")


def test_a_time_course_keeps_units_that_one_bin_lacks_and_finds_the_cluster():
    rng, stimulus = np.random.default_rng(0), np.arange(200) % 2
    counts = rng.poisson(3, (200, 6, 6))
    counts[:, :, 3:5] += rng.poisson(stimulus[:, None, None], (200, 6, 2))
    counts[:, :, 0], counts[:, 2:, 1] = 0, 0
    result = fisher(counts, stimulus)
    assert result.table.n_units.tolist() == [0, 2, 6, 6, 6, 6]
    assert result.table.i_real[3] == pytest.approx(
        fisher(counts[:, :, 3], stimulus).table.i_real[0]
    )
    passed = result.tables["clusters"].query("cluster_p <= 0.05")
    assert passed[["first_bin", "last_bin"]].to_numpy().tolist() == [[3, 4]]
    assert fisher(counts, stimulus, subsample=4).table.n_units.tolist() == [0, 2, 4, 4, 4, 4]
    assert set(fisher(counts[:, :, 1:], stimulus, common_units=True).table.n_units) == {2}


def test_chance_copies_are_dropped_and_logged():
    counts = np.random.default_rng(0).poisson(5, (100, 8))
    counts[:, :3] = 0
    counts[7, [0, 2]] = counts[20, [1, 2]] = 1  # the third is the sum of the others
    result = fisher(counts, np.arange(100) % 2)
    assert result.provenance.drop_log.id.tolist() == [0, 1, 2]
    assert result.table.n_units[0] == 5


def test_correlations_lose_their_drift_and_their_second_factor():
    counts, stimulus = drifting(0.2)
    shape = np.arange(600) % 3
    responses = nwbfi.Responses(counts, {"s": stimulus})
    plain, removed = (nwbfi.noise_correlations(responses, "s", detrend=d) for d in (False, True))
    assert said(plain, "--detrend")
    assert plain.table.noise_correlation.mean() > 0.08
    assert abs(removed.table.noise_correlation.mean()) < 0.015
    assert np.mean(removed.table.p_value < 0.05) < 0.09
    q = stats.false_discovery_control(plain.table.p_value)
    assert plain.table.q_value.to_numpy() == pytest.approx(q)
    shaped = nwbfi.Responses(drifting(0)[0] + 3 * shape[:, None], {"s": stimulus, "shape": shape})
    assert said(nwbfi.noise_correlations(shaped, "s"), "--within shape")
    held, both = (
        nwbfi.noise_correlations(shaped, "s", within="shape"),
        nwbfi.noise_correlations(shaped, ["s", "shape"]),
    )
    pd.testing.assert_series_equal(held.table.noise_correlation, both.table.noise_correlation)


def test_the_remedies_are_options_that_verify(cli, tmp_path):
    path = tmp_path / "a.nwb"
    nwbfi.write_session(path, nwbfi.simulate_recording(6, 600).session)
    remedies = "--detrend --within choice --match-rates --bin 0.5 --n-permutations 20"
    task = "--stimulus signal --align stim_on --window 0 1 --append"
    assert cli("fisher", str(path), *f"{task} {remedies}".split()).code == 0
    assert "matched_rate" in nwbfi.load_results(path)["fisher_information"].table
    assert cli("verify", str(path)).code == 0

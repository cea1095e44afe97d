"""Choice probability when rates and the animal's bias change over the session."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats
from sklearn.metrics import roc_auc_score

import nwbfi
from benchmarks.calibration.populations import blocks, walk
from nwbfi.numerics.roc import bootstrap_areas

pytestmark = pytest.mark.filterwarnings("ignore::nwbfi.NwbfiWarning")


def cp(values, choice, columns=None, **options):
    responses = nwbfi.Responses(values, {"c": choice, **(columns or {})})
    return nwbfi.choice_probability(responses, "c", **{"n_permutations": 399} | options)


def said(result, words):
    return any(words in note for note in result.provenance.notes)


def unrelated(n_units=400):
    rng = np.random.default_rng(0)
    chose = 1.5 * blocks(rng, 400, 60, 100) - 0.75 + rng.normal(size=400) > 0
    return rng.poisson(5 * np.exp(0.4 * walk(rng, (400, n_units)))), chose


def test_the_default_null_holds_where_a_free_shuffle_fails():
    local, free = (cp(*unrelated(), null=null, n_bootstrap=200) for null in ("local", "shuffle"))
    assert np.mean(free.table.p_value <= 0.05) > 0.15
    assert np.mean(local.table.p_value <= 0.05) < 0.08
    assert np.mean((local.table.cp_low < 0.5) & (local.table.cp_high > 0.5)) > 0.9
    assert local.table.cp.equals(free.table.cp)
    assert local.table.q_value.tolist() == pytest.approx(
        stats.false_discovery_control(local.table.p_value)
    )
    assert said(local, "--detrend")


def test_rows_are_put_in_order_by_their_start_times():
    counts, chose = unrelated(5)
    order = np.argsort(chose, kind="stable")
    timed = cp(counts[order], chose[order], {"start_time": 1.0 * order}, n_bootstrap=0)
    assert timed.table.p_value.tolist() == cp(counts, chose, n_bootstrap=0).table.p_value.tolist()
    untimed, free = (cp(counts[order], chose[order], null=null) for null in ("local", "shuffle"))
    assert said(untimed, "sorted by 'c'")
    assert untimed.table.p_value.equals(free.table.p_value)


def test_detrending_recovers_the_cp_that_drift_dilutes():
    rng = np.random.default_rng(0)
    chose = rng.random(400) < 0.5
    values = rng.normal(size=(400, 300)) + 0.6 * chose[:, None] + walk(rng, (400, 300))
    plain, removed = (cp(values, chose, detrend=d, n_bootstrap=0).table for d in (False, True))
    truth = special.ndtr(0.6 / np.sqrt(2))
    assert plain.cp.mean() < truth - 0.03
    assert removed.cp.mean() == pytest.approx(truth, abs=0.008)


def test_a_second_factor_that_sways_the_choice_is_held_fixed():
    rng = np.random.default_rng(0)
    stimulus, shape = rng.choice([-1, 1], 600), rng.integers(2, size=600)
    chose = 0.3 * stimulus + 0.6 * (shape - 0.5) + rng.normal(size=600) > 0
    values = rng.normal(size=(600, 20)) + (2 * shape + stimulus)[:, None]
    options = {"columns": {"s": stimulus, "shape": shape}, "stimulus": "s", "n_bootstrap": 0}
    loose, held = cp(values, chose, **options), cp(values, chose, within="shape", **options)
    assert said(loose, "--within shape")
    assert loose.table.cp_preferred.mean() > 0.55
    assert held.table.cp_preferred.mean() == pytest.approx(0.5, abs=0.015)
    assert held.table.stimulus_d_prime.mean() == pytest.approx(2, abs=0.1)


def test_a_time_course_is_tested_by_its_clusters():
    rng = np.random.default_rng(0)
    chose, values = rng.random(300) < 0.5, rng.normal(size=(300, 3, 8))
    values[:, 0, 2:5] -= 1.2 * chose[:, None]
    tables = cp(values, chose, n_bootstrap=0).tables
    for name in ("clusters", "unit_clusters"):
        passed = tables[name].query("cluster_p <= 0.01")
        assert passed.first_bin.item() in (1, 2)  # noise can add a bin at either end
        assert passed.last_bin.item() in (4, 5)
        assert passed.cluster_mass.item() < 0


@given(st.integers(0, 999), st.sampled_from([0.3, 3, 1000]))
def test_each_bootstrap_area_is_a_weighted_roc_area(seed, rate):
    rng = np.random.default_rng(seed)
    values, weights = rng.poisson(rate, (19, 2)).astype(float), rng.integers(1, 4, (19, 1))
    values[3, 1] = np.nan
    areas = bootstrap_areas(values[:8], values[8:], weights[:8], weights[8:])
    for column, area in zip(values.T, areas[0], strict=True):
        seen = ~np.isnan(column)
        is_b, picked = (np.arange(19) >= 8)[seen], weights[seen, 0]
        assert area == pytest.approx(roc_auc_score(is_b, column[seen], sample_weight=picked))

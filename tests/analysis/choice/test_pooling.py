from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import nwbfi
from benchmarks.pooling import CONTRASTS, fit_pool_size, lgn_like, literal, pooling_subject
from nwbfi.analysis.choice.pooling import pool_inputs
from nwbfi.analysis.choice.pooling.pool_trials import WEIGHTINGS, Pool
from nwbfi.simulation.recording import gaussian_cp

LGN = lgn_like(edges=np.array([0, 0.15]))
QUIET = {"weighting": "uniform", "correlation": 0.0, "pooling_noise": 0.0, "fano_factor": 1.0}


def identical_neurons():
    """One neuron whose count has mean 10 + contrast / 10."""
    x = np.repeat(CONTRASTS, 4)
    return nwbfi.Responses((10 + x / 10)[:, None], {"contrast": x}, durations=1)


@pytest.mark.parametrize(("r", "p"), [(0, 0), (0.1, 0), (0.028, 2)])
def test_cp_and_threshold_match_the_closed_form(r, p):
    options = QUIET | {"correlation": r, "pooling_noise": p}
    table = nwbfi.pooling_model(
        identical_neurons(),
        "contrast",
        pool_sizes=[1, 8, 64],
        n_trials=400,
        n_repeats=60,
        **options,
    ).table
    n = table["n_units"].to_numpy()
    shared = 1 + (n - 1) * r
    expected = gaussian_cp(shared / np.sqrt(2 * n * (shared + p)))
    assert (np.abs(table["cp"] - expected) < 3.5 * table["cp_se"]).all()
    assert table["cp"].tolist() == pytest.approx(expected, abs=0.008)
    c = table["threshold"].to_numpy()
    accuracy = stats.norm.cdf(n * c / 10 / np.sqrt(n * (shared + p) * (20 + c / 10)))
    assert accuracy == pytest.approx(0.816, abs=0.015)


@pytest.fixture(scope="module")
def fast_repeats():
    correlation = np.array([[0.028, 0.01], [0.01, 0.028]])
    neurons = pool_inputs.measure([LGN], "contrast", "type")
    pool = Pool(neurons, [np.array([3, 9]), np.array([2, 12, 20])], correlation, 2.0, 50)
    rng = np.random.default_rng(1)
    return [dict(zip(WEIGHTINGS, pool.repeat(WEIGHTINGS, rng), strict=True)) for _ in range(300)]


@pytest.mark.parametrize("weighting", WEIGHTINGS)
def test_each_weighting_equals_a_literal_simulation(fast_repeats, weighting):
    rng = np.random.default_rng(2)
    _, accuracy, cp = literal(LGN, {"M": 3, "P": 12}, 300, rng, weighting, fit=False)
    ours = [
        np.r_[one[weighting].n_correct[0, 0, 1] / 50, one[weighting].cp[0, 0, 1]]
        for one in fast_repeats
    ]
    theirs = np.c_[accuracy, cp]
    error = np.hypot(stats.sem(ours), stats.sem(theirs))
    assert (np.abs(np.mean(ours, axis=0) - theirs.mean(axis=0)) <= 3.5 * error + 1e-4).all()


def test_weights_are_scaled_together_or_by_class(fast_repeats):
    for one in fast_repeats[:20]:
        assert [np.abs(w).max() for w in one["d_prime_per_class"].weights] == [1, 1]
        together = sorted(np.abs(w).max() for w in one["d_prime"].weights)
        assert together[0] < together[1] == 1


@cache
def figure_one(kind, **changes):
    """Return the threshold and CP of pools of 4 and 32."""
    responses = LGN.select(units=f"type == '{kind}'")
    table = nwbfi.pooling_model(
        responses, "contrast", pool_sizes=[4, 32], n_repeats=100, **QUIET | changes
    ).table
    return table["threshold"].to_numpy(), table["cp"].to_numpy()


@pytest.mark.parametrize("kind", ["P", "M"])
def test_the_eight_trends_of_figure_one(kind):
    threshold, cp = figure_one(kind)
    changed = [
        figure_one(kind, **one)
        for one in ({"fano_factor": 3}, {"correlation": 0.3}, {"pooling_noise": 4})
    ]
    assert threshold[1] < 0.6 * threshold[0] and cp[1] < cp[0] - 0.05
    assert all((other > 1.2 * threshold).all() for other, _ in changed)
    assert changed[0][1] == pytest.approx(cp, abs=0.002)
    assert (changed[1][1] > cp + 0.03).all()
    assert (changed[2][1] < cp - 0.02).all()


@pytest.mark.parametrize("size", [8, 32, 128])
def test_the_pool_size_behind_simulated_behaviour_is_recovered(size):
    result = fit_pool_size(pooling_subject(size, 2500, seed=size))
    best, measured = result.tables["best"].iloc[0], result.tables["measured"].iloc[0]
    assert best["n_units"] == size
    errors = (best[["threshold", "cp"]] / measured - 1).abs()
    assert best["goodness_of_fit"] == pytest.approx(100 - 50 * errors.sum())


def test_distributions_describe_the_measured_neurons():
    result = nwbfi.pooling_model(
        LGN,
        "contrast",
        cell_class="type",
        pool_sizes=[400],
        n_trials=10,
        n_repeats=30,
        weighting="d_prime_per_class",
    )
    counts = LGN.select(units="type == 'P'").values[:, :, 0]
    blank, top = counts[:60], counts[-60:]
    d = (top.mean(0) - blank.mean(0)) / np.sqrt((top.var(0, ddof=1) + blank.var(0, ddof=1)) / 2)
    rows = result.tables["distributions"].query("cell_class == 'P'").set_index("quantity")
    for name, values in [("d_prime", d), ("weight", d / d.max())]:
        expected = [values.mean(), np.median(values), stats.iqr(values)]
        assert rows.loc[name, ["mean", "median", "iqr"]].tolist() == pytest.approx(
            expected, rel=0.06
        )
        assert rows.loc[name, "skewness"] == pytest.approx(stats.skew(values), abs=0.06)


def test_neurons_recorded_apart_are_interpolated_to_common_strengths():
    def recording(levels, slope):
        x = np.repeat(levels, 3)
        return nwbfi.Responses((50 + slope * x)[:, None], {"x": x}, durations=1)

    both = [recording([-8, -2, 2, 8], 1), recording([-16, -4, 0, 4, 16], -2)]
    neurons = pool_inputs.measure(both, "x", None)
    assert neurons.strengths.values.tolist() == [2, 4, 8]
    assert neurons.mean[:, 1, 0] == pytest.approx(50 + np.outer([0, 2, 4, 8], [1, 2]))
    assert neurons.mean[:, 0, 0] == pytest.approx(50 - np.outer([0, 2, 4, 8], [1, 2]))


def test_gold_cells_give_their_expected_cp(data):
    trials = pd.read_csv(data / "gold-mt" / "trials.csv").query("task_code == 6")
    cells = []
    for (cell, own), best in zip(trials.groupby("cell"), [180, 315, 180, 180, 200], strict=True):
        side = np.where(own["direction_deg"] == best, 1, -1)
        own = own.assign(x=side * own["coherence_pct"], choice=own["choice_deg"] == best)
        units = pd.DataFrame({"cell": [cell]})
        cells.append(nwbfi.Responses(own[["count"]], own, units, durations=own["duration_s"]))
    result = nwbfi.pooling_model(
        cells, "x", choice="choice", cell_class="cell", pool_sizes=[2], n_repeats=2
    )
    cp = result.tables["measured"].filter(like="cp").iloc[0]
    assert cp.tolist() == pytest.approx([0.551, 0.554, 0.511, 0.474, 0.356], abs=0.001)


def test_a_good_fit_that_misses_the_cp_is_warned_of():
    options = {"pool_sizes": [64], "n_repeats": 10, "correlation": 0.3, "cp": 0.54}
    with pytest.warns(nwbfi.NwbfiWarning, match="far from the measured 0.540"):
        nwbfi.pooling_model(LGN, "contrast", **options)


def test_a_silent_pool_guesses_and_windows_grow():
    values = lgn_like(10).values[:, :5, :3].copy()
    values[:, :, 0] = 0
    responses = nwbfi.Responses(values, lgn_like(10).trials, bin_edges=[0, 0.1, 0.2, 0.3])
    table = nwbfi.pooling_model(
        responses, "contrast", pool_sizes=[40], n_repeats=10, window_stops=[0.1, 0.3]
    ).table
    assert table["threshold_in_range"].tolist() == [False, True] * 4
    assert table.query("n_bins == 1")["cp"].tolist() == [0.5] * 4


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"between_correlation": 0.5}, "No large pool"),
        ({"correlation": {"P": 0.1}}, "each of the classes"),
        ({"cp": {"P": 0.5, "K": 0.5}}, "no cell class 'K'"),
        ({"cp": 54}, "cp from 0 to 1"),
        ({"pool_sizes": [0]}, "Each pool size"),
        ({"pool_sizes": [10**6]}, "smaller pools"),
        ({"weighting": "dprime"}, "weighting must be one of"),
        ({"window_stops": [0.1]}, "where a time bin ends"),
        ({"pooling_noise": -1}, "zero or more"),
    ],
)
def test_mistakes_are_named(options, message):
    with pytest.raises(nwbfi.InputError, match=message):
        nwbfi.pooling_model(LGN, "contrast", cell_class="type", **options)

import numpy as np
import pytest

import nwbfi
from benchmarks.pooling import lgn_like

LGN = lgn_like(edges=np.array([0, 0.05, 0.15]))


def pooled(**options):
    return nwbfi.pooling_model(LGN, "contrast", cell_class="type", **options)


def test_the_published_cp_of_512_and_512_neurons():
    row = pooled(pool_sizes=[512], window_stops=[0.15], weighting="uniform", n_repeats=30).table
    assert [row["cp[P]"][0], row["cp[M]"][0]] == pytest.approx([0.54, 0.54], abs=0.008)


def test_windows_summarise_the_grid_and_know_their_error():
    options = {"pool_sizes": [4, 16], "weighting": ["uniform", "d_prime"], "n_repeats": 30}
    results = [pooled(threshold=10, cp=0.54, seed=seed, **options) for seed in range(8)]
    grid = results[0].table.groupby(["weighting", "window_stop"], sort=False)
    windows = results[0].tables["windows"]
    assert windows.least_threshold.tolist() == pytest.approx(grid.threshold.min().tolist())
    assert windows.best_fit.tolist() == pytest.approx(grid.goodness_of_fit.max().tolist())
    best = results[0].table.n_units[grid.goodness_of_fit.idxmax()]
    assert windows.best_n_units.tolist() == best.tolist()
    last = [result.tables["windows"].iloc[-1] for result in results]
    spread = np.std([row.threshold_from_uniform for row in last], ddof=1)
    assert 0.5 < np.mean([row.threshold_from_uniform_se for row in last]) / spread < 2


def test_cp_follows_d_prime_only_where_d_prime_is_the_weight():
    result = pooled(pool_sizes=[6], weighting=["uniform", "d_prime"], n_trials=400, n_repeats=30)
    rows = result.tables["distributions"].query("quantity == 'cp' and window_stop > 0.1")
    r = rows.groupby("weighting").r_with_d_prime.mean()
    assert r["d_prime"] > r["uniform"] + 0.2


def test_measured_cps_stand_beside_the_simulated(simulated):
    responses = simulated.session.responses(align="stim_on", window=(0, 1))
    options = {"pool_sizes": [32], "n_repeats": 4, "weighting": "uniform"}
    result = nwbfi.pooling_model(responses, "signal", choice="choice", **options)
    assert result.tables["neurons"].measured_cp.mean() == pytest.approx(
        result.tables["measured"].cp[0]
    )

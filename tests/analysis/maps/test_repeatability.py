import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn import metrics

import nwbfi


def day(shape=(30, 30, 1), **options):
    return nwbfi.preference_map(nwbfi.simulate_columns(shape, **options), "disparity")


def test_measures_equal_other_libraries():
    first, second = day(), day(day=1)
    row = nwbfi.map_repeatability(first, second, min_stability=0.8, align=False).table.iloc[0]
    stable = (first.table["stability"] >= 0.8) & (second.table["stability"] >= 0.8)
    a, b = first.table["preferred"][stable], second.table["preferred"][stable]
    assert row["n_pairs"] == stable.sum() < 800
    assert row["kappa"] == pytest.approx(metrics.cohen_kappa_score(a, b))
    assert row["information"] == pytest.approx(metrics.mutual_info_score(a, b) / np.log(2))
    assert row["correlation"] == pytest.approx(np.corrcoef(a, b)[0, 1])
    interval = stats.pearsonr(a, b).confidence_interval(
        method=stats.BootstrapMethod(2000, method="percentile", rng=0)
    )
    assert [row["correlation_low"], row["correlation_high"]] == pytest.approx(interval, abs=0.004)
    null = stats.chi2.ppf(0.975, 25) / (2 * len(a) * np.log(2))
    assert row["information_null"] == pytest.approx(null, rel=0.08)
    assert row["repeatable"]


@pytest.mark.parametrize(
    ("shape", "size", "shift"), [((30, 30, 1), 1, (1.5, -1, 0)), ((16, 16, 12), 1.5, (1, -0.5, 2))]
)
def test_a_known_shift_is_recovered(shape, size, shift):
    maps = day(shape, voxel_size=size), day(shape, voxel_size=size, day=1, shift=shift)
    result = nwbfi.map_repeatability(*maps, n_permutations=24, n_bootstrap=0)
    np.testing.assert_allclose(result.arrays["shift"], shift, atol=0.25)
    np.testing.assert_allclose(result.arrays["transform"][:3, :3], np.eye(3), atol=0.03)
    before, after = result.table["correlation"]
    assert after > before + 0.3 and result.table["repeatable"][1]


def test_grids_may_differ():
    responses = nwbfi.simulate_columns((30, 30, 1), day=1, shift=(1, 0, 0))
    responses.units["i"] = 29 - responses.units["i"]
    responses.source["affine"][0] = [-1, 0, 0, 29]
    flipped = nwbfi.preference_map(responses, "disparity")
    result = nwbfi.map_repeatability(day(), flipped, n_permutations=1, n_bootstrap=0)
    np.testing.assert_allclose(result.arrays["shift"], (1, 0, 0), atol=0.25)


def test_aligning_unrelated_maps_raises_agreement_but_is_not_repeatability():
    found = pd.concat(
        nwbfi.map_repeatability(
            day(seed=seed), day(seed=100 + seed), n_permutations=20, n_bootstrap=0, seed=seed
        ).table
        for seed in range(10)
    )
    aligned = found[found["aligned"]]
    assert (aligned["information_p_permuted"] < 0.05).sum() >= 8  # the paper's null is fooled
    assert aligned["kappa"].mean() > 0.03
    assert aligned["repeatable"].sum() <= 2  # more has a chance of 1%


def test_maps_that_cannot_be_compared():
    with pytest.raises(nwbfi.InputError, match="different stimuli"):
        nwbfi.map_repeatability(day(), day(disparities=(-1, 1)))
    with pytest.raises(nwbfi.InputError, match="three runs"):
        nwbfi.map_repeatability(day(), day(n_runs=2))
    with pytest.raises(nwbfi.InputError, match="too small"):
        nwbfi.map_repeatability(day((6, 6, 1)), day((6, 6, 1), day=1), max_shift=5)

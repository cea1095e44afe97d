import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import nwbfi

group = st.lists(st.integers(-4, 4), min_size=9, max_size=20).filter(lambda v: len(set(v)) > 1)


@settings(max_examples=15)
@given(group, group, group)
def test_agrees_with_scipy_and_statsmodels(a, b, c):
    from statsmodels.stats.multitest import multipletests

    tables = {name: pd.DataFrame({"v": v}) for name, v in {"a": a, "b": b, "c": c}.items()}
    result = nwbfi.compare_groups(tables, "v")
    omnibus, pairs = result.tables["omnibus"].iloc[0], result.table
    assert [omnibus["chi_square"], omnibus["p_value"]] == pytest.approx(
        stats.kruskal(a, b, c), abs=1e-6
    )
    test = stats.mannwhitneyu(a, b)
    assert 2 * stats.norm.sf(abs(pairs["z"][0])) == pytest.approx(test.pvalue)
    assert pairs["z"][0] * (test.statistic - len(a) * len(b) / 2) >= 0
    assert list(pairs["p_holm"]) == pytest.approx(multipletests(pairs["p_value"], method="holm")[1])


def test_groups_by_unit_id_magnitudes_and_gaps():
    table = pd.DataFrame({"unit_id": [4, 3, 2, 1, 0], "v": [-5, 6, 1, -2, np.nan]})
    by = {0: "old", 1: "old", 2: "old", 3: "young", 4: "young"}
    with pytest.warns(nwbfi.NwbfiWarning, match="1 without a finite value"):
        row = nwbfi.compare_groups(table, "v", by=by, absolute="v").table.iloc[0]
    assert list(row[["measure", "group_a", "median_a", "median_b"]]) == ["|v|", "young", 5.5, 1.5]
    assert row["p_value"] == pytest.approx(1 / 3)  # 2 of the 6 ways to deal four ranks
    with pytest.raises(nwbfi.InputError, match="no group: 0"):
        nwbfi.compare_groups(table, "v", by={key: by[key] for key in range(1, 5)})
    with pytest.raises(nwbfi.InputError, match="two groups"):
        nwbfi.compare_groups(table.assign(g=1), "v", by="g")

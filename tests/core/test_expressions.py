import numpy as np
import pandas as pd
import pytest

import nwbfi
from nwbfi.core.expressions import matching, times

TABLE = pd.DataFrame(
    {"x": [-2, 0.1 + 0.2, 5, np.nan], "is good": [1, 0, 1, 1], "side": ["a", "b&c", "a", None]}
)


@pytest.mark.parametrize(
    ("query", "rows"),
    [
        ("abs(x) <= 2", [0, 1]),
        ("x == 0.3", [1]),
        ("`is good` == 1 & x > 0", [2]),
        ("side == 'b&c'", [1]),
        ("side in ['a'] or x.isna()", [0, 2, 3]),
        ("side.str.startswith('b')", [1]),
    ],
)
def test_queries(query, rows):
    assert np.flatnonzero(matching(TABLE, query, "trial")).tolist() == rows


@pytest.mark.parametrize(
    ("query", "message"),
    [
        ("sides == 'a'", "Did you mean 'side'"),
        ("x = 1", "=="),
        ("x == '5'", "holds numbers"),
        ("side == 'z'", "No trial matches.*'a', 'b&c'"),
        ("x + 1", "true or false"),
        ("x.to_csv('file')", "something other"),
        ("x.__class__", "something other"),
        ("open('file')", "something other"),
        ("@pd.read_csv('file')", "not a valid"),
    ],
)
def test_bad_queries_are_explained_and_never_run(query, message):
    with pytest.raises(nwbfi.InputError, match=message):
        matching(TABLE, query, "trial")


def test_times_are_sums_of_numeric_columns():
    assert times(TABLE, "x + `is good` / 2")[:3] == pytest.approx([-1.5, 0.3, 5.5])
    with pytest.raises(nwbfi.InputError, match="must hold numbers"):
        times(TABLE, "side")

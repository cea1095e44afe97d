import copy
import io
import pickle

import numpy as np
import pandas as pd
import pytest

import nwbfi


@pytest.fixture
def result():
    table = pd.DataFrame({"=name": ["=1+1", "<b>x</b>"], "value": [-1 / 3, np.nan]})
    quantities = {name: nwbfi.Quantity("", name) for name in [*table, "map"]}
    return nwbfi.Result("custom", table, quantities, arrays={"map": np.eye(2)})


def test_a_result_cannot_be_changed(result):
    table = result.table
    table.loc[0, "value"] = 9
    assert result.table.value[0] == -1 / 3
    with pytest.raises(AttributeError):
        result.kind = "other"
    with pytest.raises(ValueError, match="read-only"):
        result.arrays["map"][0, 0] = 2


def test_a_result_survives_a_trip_to_another_process(result):
    restored = pickle.loads(pickle.dumps(result))  # noqa: S301
    assert restored == result == copy.deepcopy(result)


def test_csv_is_exact_and_inert(result):
    result.to_csv(text := io.StringIO())
    assert text.getvalue().splitlines()[:2] == ["'=name,value", f"'=1+1,{-1 / 3!r}"]


def test_a_notebook_shows_text_as_text(result):
    assert "&lt;b&gt;x" in result._repr_html_()
    assert "<b>x" not in result._repr_html_()


def test_every_column_must_be_described():
    with pytest.raises(nwbfi.InputError, match="describe 'x'"):
        nwbfi.Result("custom", pd.DataFrame({"x": [1]}), {})

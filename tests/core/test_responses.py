import numpy as np
import pandas as pd
import pytest

import nwbfi


def test_counts_are_summed_and_other_values_averaged():
    values = [[[2, 6]]]
    counts = nwbfi.Responses(values, bin_edges=[0, 0.5, 2]).whole_window()
    signal = nwbfi.Responses(values, bin_edges=[0, 0.5, 2], value_unit="dF/F").whole_window()
    assert (counts.rates.item(), counts.rate_unit) == (4, "spikes/s")
    assert (signal.rates.item(), signal.rate_unit) == (5, "dF/F")


def test_selection_moves_rows_whole_and_leaves_the_original():
    responses = nwbfi.Responses(pd.DataFrame({"a": [1, 2, 3], "b": [4, 5, 6]}), {"x": [0, 1, 1]})
    kept = responses.select(where="x == 1", units="unit_id == 'b'")
    assert kept.values.ravel().tolist() == [5, 6]
    assert kept.drop_log.id.tolist() == [0, "a"]
    assert responses.values.shape == (3, 2, 1)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((np.ones(3),), r"values\[:, None\]"),
        ((np.ones((3, 2)), pd.DataFrame({"x": [1, 2]})), "trials x units"),
        (([[np.inf]],), "infinities"),
        (([["a"]],), "numbers"),
        ((np.ones((1, 2)), None, ["a", "a"]), "repeat"),
        ((pd.DataFrame({"a": [1, 2]}), pd.DataFrame({"x": [1, 2]}, [1, 0])), "different orders"),
    ],
)
def test_bad_arrays_are_explained(arguments, message):
    with pytest.raises(nwbfi.InputError, match=message):
        nwbfi.Responses(*arguments)

"""An expression over columns serves wherever a column is named."""

import h5py
import numpy as np
import pandas as pd
import pytest

import nwbfi

TRIALS = {
    "strength": np.tile([0.1, 0.2, 0.4], 8),
    "sign": np.repeat([-1, 1], 12),
    "rt": np.r_[np.nan, np.linspace(0.2, 0.8, 23)],
    "left": np.arange(24) % 2 == 0,
    "cued": np.arange(24) % 3 == 0,
    "side": ["a", "b"] * 12,
    "a-b": np.arange(24) % 4,
}


def responses(**more):
    counts = np.random.default_rng(0).poisson(6, (24, 3))
    return nwbfi.Responses(counts, TRIALS | more, durations=1.0)


@pytest.mark.parametrize(
    ("expression", "values"),
    [
        ("strength*sign", TRIALS["strength"] * TRIALS["sign"]),
        ("left + cued", TRIALS["left"].astype(int) + TRIALS["cued"]),
        ("(sign > 0) - (side == 'a')", (TRIALS["sign"] > 0) * 1 - TRIALS["left"]),
        ("-left", -TRIALS["left"].astype(int)),
        ("rt > 0.5", np.where(np.isnan(TRIALS["rt"]), np.nan, TRIALS["rt"] > 0.5)),
        ("rt.isna()", np.isnan(TRIALS["rt"])),
        ("1 / (sign + 1)", np.where(TRIALS["sign"] > 0, 0.5, np.nan)),
        ("a-b", TRIALS["a-b"]),
        ("`a-b` % 2", TRIALS["a-b"] % 2),
    ],
)
@pytest.mark.filterwarnings("ignore::nwbfi.NwbfiWarning")
def test_an_expression_equals_the_column_made_by_hand(expression, values):
    got = nwbfi.tuning_curves(responses(), expression).table
    wanted = nwbfi.tuning_curves(responses(made=values), "made").table
    assert got[expression].tolist() == wanted["made"].tolist()
    pd.testing.assert_frame_equal(got.drop(columns=expression), wanted.drop(columns="made"))


@pytest.mark.parametrize(
    ("expression", "message"),
    [
        ("strenght*sign", "Did you mean 'strength'"),
        ("stimulus strength", "no trial column 'stimulus strength'"),
        ("side*sign", "takes no arithmetic"),
        ("sign.max()", "one value for all"),
        ("sign.__class__ * 2", "something other than"),
        ("sign.T", "no trial column 'sign.T'"),
        ("sign *", "not a valid expression"),
    ],
)
def test_a_bad_expression_is_explained(expression, message):
    with pytest.raises(nwbfi.InputError, match=message):
        nwbfi.tuning_curves(responses(), expression)


def test_the_columns_of_an_expression_enter_the_digest(recording, cli):
    words = ["tuning", recording, "--stimulus", "abs(signal)/2*choice", "--append"]
    assert cli(*words).code == 0
    assert nwbfi.verify(recording)["status"].tolist() == ["same"]
    with h5py.File(recording, "r+") as file:
        file["intervals/trials/choice"][0] *= -1
    assert "the trial column 'choice'" in nwbfi.verify(recording)["reason"][0]

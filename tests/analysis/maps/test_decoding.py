import numpy as np
import pytest
from sklearn.feature_selection import SelectKBest
from sklearn.model_selection import LeaveOneGroupOut, cross_val_score
from sklearn.multiclass import OneVsRestClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC

import nwbfi


def test_accuracy_equals_a_scikit_learn_pipeline():
    responses = nwbfi.simulate_columns((12, 12, 1), noise_sd=1.2)
    machine = OneVsRestClassifier(SVC(kernel="linear", class_weight="balanced"))
    expected = cross_val_score(
        make_pipeline(SelectKBest(k=20), StandardScaler(), machine),
        responses.values[:, :, 0],
        responses.trials["disparity"],
        groups=responses.trials["run"],
        cv=LeaveOneGroupOut(),
    )
    result = nwbfi.decode_stimulus(
        responses, "disparity", select="tuned", n_voxels=20, n_permutations=0
    )
    assert 0.25 < expected.mean() < 0.9
    np.testing.assert_allclose(result.tables["runs"]["accuracy"], expected)


def test_choosing_voxels_does_not_make_noise_decodable():
    noise = nwbfi.simulate_columns(column_width=None, noise_fwhm=0)
    options = {"by_sign": True, "select": "tuned", "n_voxels": 30, "n_permutations": 19}
    row = nwbfi.decode_stimulus(noise, "disparity", **options).table.iloc[0]
    assert row["accuracy"] < 0.7 and row["p_value"] > 0.05
    assert row["shuffled_accuracy"] == pytest.approx(0.5, abs=0.07)


def test_responsive_voxels_are_the_ones_used():
    tuned = nwbfi.simulate_columns((10, 10, 1))
    noise = np.random.default_rng(0).normal(size=(48, 2000))
    mixed = nwbfi.Responses(np.c_[noise, tuned.values[:, :, 0], np.ones(48)], tuned.trials)
    found = [
        nwbfi.decode_stimulus(each, "disparity", n_voxels=100, n_permutations=0).table["accuracy"][
            0
        ]
        for each in (mixed, tuned)
    ]
    assert found[0] == found[1] > 0.5


def test_two_way_and_its_mistakes():
    responses = nwbfi.simulate_columns((12, 12, 1))
    result = nwbfi.decode_stimulus(responses, "disparity", between=(-15, 15), n_permutations=0)
    assert result.table["accuracy"][0] == 1 and len(result.provenance.trial_ids) == 16
    with pytest.raises(nwbfi.InputError, match="negative and positive"):
        nwbfi.decode_stimulus(responses.select(where="disparity > 0"), "disparity", by_sign=True)
    with pytest.raises(nwbfi.InputError, match="two runs or more"):
        nwbfi.decode_stimulus(responses.select(where="run == 1 or disparity != 3"), "disparity")

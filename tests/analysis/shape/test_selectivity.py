import numpy as np
import pandas as pd
import pytest

import nwbfi
from benchmarks.shapes import plain_apc, recovery, standard_set, unrotated
from nwbfi.analysis.shape import curvature, reliability
from nwbfi.analysis.shape.stimuli import rotated
from nwbfi.core.errors import InputError, NwbfiWarning
from nwbfi.numerics.moments import group_moments

SHAPES = nwbfi.varied_shapes(12)
QUICK = {"rotation": "rotation", "n_folds": 3, "resolution": 16}


@pytest.fixture(scope="module")
def known():
    return nwbfi.simulate_shape_recording(SHAPES, 18)


@pytest.fixture(scope="module")
def result(known):
    responses = known.session.responses()
    return nwbfi.shape_selectivity(responses, "shape", SHAPES, by="array", **QUICK)


@pytest.fixture
def pair(known):
    """Counts of an APC neuron and a linear one, and their trials, to be changed at will."""
    responses = known.session.responses()
    return responses.values[:, :2, 0].copy(), responses.trials.copy()


def analyse(values, trials, analysis=nwbfi.shape_selectivity, shapes=SHAPES, **options):
    return analysis(nwbfi.Responses(values, trials), "shape", shapes, **QUICK | options)


def test_the_109_published_neurons_are_recovered(data):
    shapes, neurons = standard_set(data)
    simulated = nwbfi.simulate_shape_recording(shapes, neurons, rotations=[0], seed=1)
    fit = nwbfi.shape_selectivity(simulated.session.responses(), "shape", shapes, n_folds=2)
    found = recovery(shapes, neurons, fit.table, fit.arrays["observed"])
    assert (found["error_ratio"] <= 1.01).mean() >= 0.97
    assert found["identifiable"].sum() > 80
    assert found.query("identifiable")["angle_miss"].max() < 10
    assert found.query("identifiable")["curvature_miss"].max() < 0.1
    assert (fit.table["ve_difference"] > 0).mean() > 0.95
    z = (found["angle_miss"] / fit.table["preferred_angle_se"])[found["identifiable"]]
    assert 0.75 < np.sqrt((z**2).mean()) < 1.35


def test_each_model_wins_on_its_own_neurons_and_neither_on_noise(known, result):
    table = result.table.set_index("unit_id").groupby(known.units["model"])
    assert (table.get_group("apc")["ve_difference_low"] > 0).all()
    assert (table.get_group("linear")["ve_difference_high"] < 0).all()
    assert (table.get_group("untuned")[["apc_ve", "icl_ve"]].median() <= 0).all()
    group = result.tables["groups"].iloc[0]
    assert group[["group", "n_apc_better", "n_icl_better"]].tolist() == ["array1", 6, 6]
    assert result.table["baseline"].mean() == pytest.approx(known.truth["baseline"], abs=0.3)


def test_widths_are_recovered_and_compared_between_ages():
    tables = {}
    for seed, (age, width) in enumerate([("young", 60), ("old", 30)]):
        tuning = {"preferred_angle": range(0, 360, 72), "preferred_curvature": 0.8}
        neurons = pd.DataFrame(tuning | {"angle_width": width, "curvature_width": 0.3})
        session = nwbfi.simulate_shape_recording(SHAPES, neurons, seed=seed).session
        tables[age] = nwbfi.shape_selectivity(session.responses(), "shape", SHAPES, **QUICK).table
        assert tables[age]["constrained"].all()
        assert tables[age]["angle_width"].median() == pytest.approx(width, rel=0.1)
        assert tables[age]["curvature_width"].median() == pytest.approx(0.3, rel=0.1)
    assert nwbfi.compare_groups(tables, "angle_width").table["p_value"][0] < 0.01


def test_the_model_and_its_derivatives_match_the_equation():
    features = unrotated(SHAPES).padded_features()
    point = np.array([3, 20, 1.0, 0.4, -1, -0.7])
    predicted, slopes = curvature.Model(*features)(point[None])
    np.testing.assert_allclose(predicted[0], plain_apc(point, *features))
    for slope, step in zip(slopes, 1e-6 * np.eye(6), strict=True):
        change = plain_apc(point + step, *features) - plain_apc(point - step, *features)
        np.testing.assert_allclose(change / 2e-6, np.squeeze(slope), atol=1e-6)


def test_icl_matches_the_thesis_formula_in_pixels(result):
    stimuli, rates = result.tables["stimuli"], result.arrays["observed"][1]
    images, predicted = rotated(SHAPES, stimuli).images(16), np.empty(len(rates))
    for fold in range(3):
        train = stimuli["fold"].to_numpy() != fold
        s, r = images[train], rates[train]
        drive = images @ ((s * (r / r.mean())[:, None]).mean(axis=0) - s.mean(axis=0))
        line = np.polyval(np.polyfit(drive[train], r, 1), drive[~train])
        predicted[~train] = line.clip(r.min(), r.max())
    np.testing.assert_allclose(result.arrays["icl_predicted"][1], predicted)
    unit = result.table.iloc[1]
    assert unit["icl_ve"] == pytest.approx(1 - np.mean((rates - predicted) ** 2) / rates.var())
    fitted = unit["icl_offset"] + images @ result.arrays["icl_filter"][1].ravel()
    assert unit["icl_train_ve"] == pytest.approx(np.corrcoef(fitted, rates)[0, 1] ** 2)
    assert fitted.mean() == pytest.approx(rates.mean())


def test_held_out_responses_cannot_change_their_predictions(pair):
    values, trials = pair
    before = analyse(values, trials)
    stimuli = before.tables["stimuli"]
    values[trials.merge(stimuli, how="left")["fold"] == 0] += 1000
    after, held = analyse(values, trials), stimuli["fold"] == 0
    for name in ("apc_predicted", "icl_predicted"):
        np.testing.assert_allclose(after.arrays[name][:, held], before.arrays[name][:, held])
        assert not np.allclose(after.arrays[name], before.arrays[name])


def test_one_image_is_never_on_both_sides_of_a_fold():
    session = nwbfi.simulate_shape_recording(neurons=1, n_repeats=2).session
    outlines = session.tables["shape_outlines"]
    fit = nwbfi.shape_selectivity(session.responses(), "shape", outlines, **QUICK)
    folds = fit.tables["stimuli"].groupby("shape")["fold"].nunique()
    assert folds["7"] == 1 and (folds.drop("7") > 1).all()


def test_rotation_is_counter_clockwise_with_y_up(pair):
    values, trials = pair
    before = analyse(values, trials, shapes=SHAPES)
    after = analyse(values, trials.assign(rotation=trials["rotation"] + 90))
    turned = after.table["preferred_angle"][0] - before.table["preferred_angle"][0]
    assert turned % 360 == pytest.approx(90, abs=0.5)
    upward = before.arrays["icl_filter"][1]
    np.testing.assert_allclose(after.arrays["icl_filter"][1], upward.T[:, ::-1], atol=1e-9)


def test_reliability_and_ceiling_match_known_variances():
    rng, codes = np.random.default_rng(0), np.tile(np.arange(300), 8)
    rates = rng.normal(size=(300, 30))[codes] + 2 * rng.normal(size=(len(codes), 30))
    assert reliability.split_half(rng, rates, codes).mean() == pytest.approx(1 / 2, abs=0.02)
    ceiling = reliability.noise_ceiling(group_moments(rates, codes, 300))
    assert ceiling.mean() == pytest.approx(2 / 3, abs=0.02)
    rates[1200:] = np.nan
    assert reliability.split_half(rng, rates, codes).mean() == pytest.approx(1 / 3, abs=0.02)


def test_sites_that_cannot_be_modelled_are_logged(pair):
    values, trials = pair
    noise = np.random.default_rng(0).poisson(5, len(values))
    brief = np.where(np.arange(len(values)) < 5, values[:, 0], np.nan)
    gappy = np.where(trials["shape"] == "2", np.nan, values[:, 0])
    every = np.c_[values[:, 0], gappy, 0 * noise, brief, np.nan * noise, noise]
    fit = analyse(every, trials, min_reliability=0.4)
    assert fit.table["n_stimuli"].tolist() == [96, 88]
    assert fit.table["apc_ve"][1] == pytest.approx(fit.table["apc_ve"][0], abs=0.05)
    reasons = fit.provenance.drop_log.set_index("id")["reason"].sort_index()
    assert [reason.split()[1] for reason in reasons] == ["same", "for", "for", "reliability"]
    with pytest.raises(InputError, match="the highest is 0.[89]"):
        analyse(values, trials, min_reliability=0.99)


def test_a_trial_whose_shape_is_missing_is_named(pair):
    values, trials = pair
    trials.loc[17, "shape"] = "star"
    with pytest.raises(InputError, match="'star', shown on trial 17"):
        analyse(values, trials)
    trials.loc[17, "shape"] = None
    trials.loc[18, ["shape", "rotation"]] = "1", np.nan
    with pytest.warns(NwbfiWarning) as caught:
        fit = analyse(values, trials)
    said = " ".join(str(warning.message) for warning in caught)
    assert "'shape': trial 17" in said and "'rotation': trial 18" in said
    assert fit.provenance.drop_log["id"].tolist() == [17, 18]


@pytest.mark.parametrize(("code", "typed"), [(0, "0"), (np.nan, "nan")])
def test_blanks_may_be_a_code_or_empty(pair, code, typed):
    values, trials = pair
    blank = trials["shape"] == "blank"
    trials["shape"] = trials["shape"].mask(blank).astype(float).fillna(code)
    trials.loc[blank, "rotation"] = np.nan
    fit = analyse(values, trials, blank=typed)
    np.testing.assert_allclose(fit.table["baseline"], values[blank].mean(axis=0))
    assert fit.provenance.drop_log.empty


def test_plausible_mistakes_are_noticed(pair):
    values, trials = pair
    shifted = nwbfi.Shapes([SHAPES[max(n, 1)] + 50 for n in range(13)])
    fit = analyse(values, trials.assign(rotation=np.radians(trials["rotation"])), shapes=shifted)
    notes = " ".join(fit.provenance.notes)
    assert "numbered from 0" in notes and "radians" in notes and "away from (0, 0)" in notes
    with pytest.raises(InputError, match="needs 8 to train on"):
        analyse(values, trials, rotation=None, n_folds=2)


def test_a_reduced_set_generalizes_only_if_it_holds_the_tuning(pair):
    values, trials = pair
    reduced = trials["shape"].isin(list("123456"))
    values[:, 1] = np.where(reduced, values[:, 0], values[:, 0].max() - values[:, 0])
    trials["reduced"] = reduced
    fit = analyse(values, trials, nwbfi.shape_generalization, train="reduced", n_subsets=2)
    assert fit.tables["stimuli"]["train"].sum() == 48
    assert (fit.table.loc[0, ["apc_ve", "apc_ve_random", "apc_ve_full"]] > 0.8).all()
    assert fit.table["apc_ve"][1] < 0
    for query, message in [
        ("start_time < 99", "only some trials"),
        ("rotation < 999", "0 to test"),
    ]:
        with pytest.raises(InputError, match=message):
            analyse(values, trials, nwbfi.shape_generalization, train=query)


def test_a_simulated_site_is_the_weighted_mean_of_its_members(pair):
    values, trials = pair
    fit = analyse(values, trials, nwbfi.shape_multiunits, sizes=[4], n_sites=1)
    members = fit.tables["members"]
    weights = members["weight"].to_numpy().reshape(3, 4)
    np.testing.assert_allclose(weights[[0, 2]], [[0.25] * 4, [0.4, 0.3, 0.2, 0.1]])
    assert weights[1].sum() == pytest.approx(1) and len(set(weights[1])) == 4
    picks = members["unit_id"].to_numpy().reshape(3, 4)
    direct = analyse(np.c_[values, (values[:, picks] * weights).sum(axis=2)], trials).table
    for name in ("apc_ve", "icl_ve"):
        np.testing.assert_allclose(fit.table[name], direct[name][2:], atol=1e-3)
        alone = np.median(direct[name].to_numpy()[picks], axis=1)
        np.testing.assert_allclose(fit.table[f"{name}_members"], alone, atol=1e-3)

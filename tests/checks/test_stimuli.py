import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import nwbfi
from tests.checks.made import found, pasted

ORI = list(np.arange(0, 180, 22.5))


def shown(values, name="x", repeats=12):
    column = np.tile(values, repeats)
    counts = np.random.default_rng(0).poisson(6, (len(column), 3))
    return nwbfi.Responses(counts, {name: column})


@pytest.mark.parametrize(
    ("rest", "codes"),
    [
        (ORI, [-1]),
        (ORI, [999]),
        (ORI, [1000]),
        (ORI, [-999, 9999]),
        (list(range(0, 360, 15)), [999]),
        ([0.02, 0.04, 0.08, 0.16], [-1]),
        ([-1.6, -0.8, 0, 0.8, 1.6], [-99, 99]),
    ],
)
def test_a_code_for_a_blank_is_left_out(rest, codes):
    result = nwbfi.tuning_curves(shown([*rest, *codes]), "x")
    assert sorted(set(result.table["x"])) == rest
    (query,) = pasted(found(result)["blank_code"], "--where")
    chosen = nwbfi.tuning_curves(shown([*rest, *codes]).select(where=query), "x")
    assert found(chosen) == {}
    assert chosen.table.equals(result.table)


@pytest.mark.parametrize(
    "values",
    [
        [-1, 0, 1],
        [-1, 0, 1, 2, 3],
        [-1, -0.5, 0, 0.5, 1],
        [0, 3, 6, 12, 25, 99],
        [0, 1, 2, 4, 8, 100],
        [1, 10, 100, 1000],
        [0, 0.001, 0.002, 0.5, 1],
        [0, 25, 50, 100, 200, 400, 999],
        [0, 90, 180, 270, 360, 450],
    ],
)
def test_real_levels_are_left_alone(values):
    result = nwbfi.tuning_curves(shown(values), "x")
    assert (found(result), sorted(set(result.table["x"]))) == ({}, values)


def test_a_blank_that_is_asked_for_is_compared():
    result = nwbfi.fisher_information(shown([*ORI, 999]), "x", between=(0, 999))
    assert "blank_code" not in found(result)


@pytest.mark.parametrize("error", [1e-7, 1e-4, 0.02])
def test_values_that_differ_by_rounding_are_one_level(error):
    result = nwbfi.tuning_curves(shown([*ORI, *np.add(ORI[1:], error)]), "x")
    assert sorted(set(result.table["x"])) == pytest.approx(ORI, abs=1e-9)
    assert list(found(result)) == ["near_equal_levels"]


@pytest.mark.parametrize("shift", [1e-6, 4e-4, 0.05])
def test_nearly_mirrored_levels_are_paired(shift):
    levels = np.array([-12, -6, -3, 0, 3, 6, 12.0])
    exact, moved = (nwbfi.fisher_information(shown(levels + by), "x").table for by in (0, shift))
    assert moved["i_real"].tolist() == pytest.approx(exact["i_real"].tolist())


@pytest.mark.parametrize("extra", [[360], [-90], [405, 720]])
def test_angles_outside_their_period_join_their_equals(extra):
    result = nwbfi.tuning_curves(shown([*range(0, 360, 45), *extra], "direction"), "direction")
    assert sorted(set(result.table["direction"] % 360)) == list(range(0, 360, 45))
    assert result.table["direction"].nunique() == 8
    assert list(found(result)) == ["angle_range"]


def test_orientations_of_both_0_and_180_are_named():
    responses = shown([*ORI, 180], "ori")
    (expression,) = pasted(
        found(nwbfi.tuning_curves(responses, "ori"))["angle_range"], "--stimulus"
    )
    assert len(nwbfi.tuning_curves(responses, expression).table) == 3 * 8


def test_radians_under_a_period_in_degrees_are_named():
    responses = shown(np.radians(np.arange(0, 360, 45)))
    assert "radians" in found(nwbfi.fisher_information(responses, "x", period=360))["angle_range"]


@pytest.mark.parametrize("scale", [1, 10, 25])
def test_levels_in_log_units_are_refused_with_an_expression_that_undoes_them(scale):
    rng = np.random.default_rng(0)
    contrast = rng.choice([0.01, 0.02, 0.04, 0.08, 0.16, 0.32], 1500)
    trials = pd.DataFrame(
        {"x": np.log10(scale * contrast), "hit": rng.random(1500) < norm.cdf(contrast / 0.06)}
    )
    with pytest.raises(nwbfi.InputError, match="negative levels") as refusal:
        nwbfi.psychometric_function(trials, "x", correct="hit")
    (expression,) = pasted(str(refusal.value), "--stimulus")
    fit = nwbfi.psychometric_function(trials, expression, correct="hit", n_bootstrap=0)
    assert fit.table["threshold"].item() == pytest.approx(scale * 0.06 * norm.ppf(0.75), rel=0.2)


@pytest.mark.parametrize("bias", [0, 8, -8])
def test_signed_levels_of_a_biased_subject_are_not_logarithms(bias):
    rng = np.random.default_rng(0)
    x = rng.choice([-12, -6, -3, 3, 6, 12], 1500)
    trials = pd.DataFrame({"x": x, "hit": (x + bias + rng.normal(0, 6, 1500) > 0) == (x > 0)})
    assert found(nwbfi.psychometric_function(trials, "x", correct="hit", n_bootstrap=0)) == {}


@pytest.mark.parametrize(
    ("period", "low"), [(180, -90), (360, -180), (360, 360), (np.pi, -np.pi / 2)]
)
def test_a_prior_on_another_turn_of_the_circle_is_wrapped(period, low):
    samples = low + period * np.random.default_rng(0).random(50_000)
    with pytest.warns(nwbfi.NwbfiWarning, match="taken as angles"):
        prior = nwbfi.stimulus_prior(samples, np.arange(12) * period / 12)
    assert prior == pytest.approx(1 / period, rel=0.06)


@pytest.mark.parametrize(("sd", "words"), [(3, "48% of the prior"), (0.1, "prior is zero outside")])
def test_a_prior_of_another_range_is_reported(sd, words):
    with pytest.warns(nwbfi.NwbfiWarning, match=words):
        nwbfi.stimulus_prior(norm.ppf(np.arange(0.0005, 1, 0.001), 0, sd), np.linspace(-2, 2, 21))


@pytest.mark.parametrize("sides", [(0, 180), ("left", "right"), (False, True)])
def test_an_unsigned_strength_takes_its_sign_from_the_direction(sides):
    rng = np.random.default_rng(0)
    signed = rng.choice([-40, -20, -10, -5, 0, 5, 10, 20, 40], 600)
    trials = pd.DataFrame({"signed": signed, "strength": abs(signed)})
    trials["motion"] = np.where(
        (signed > 0) | ((signed == 0) & (rng.random(600) < 0.5)), *sides[::-1]
    )
    trials["choice"] = signed + rng.normal(0, 10, 600) > 0
    responses = nwbfi.Responses(
        rng.poisson(25 + 0.4 * signed[:, None] * [1, -1]), trials[["strength", "motion", "choice"]]
    )
    options = {"n_bootstrap": 0, "choice": "choice"}
    message = found(nwbfi.neurometric_functions(responses, "strength", n_bootstrap=0))[
        "unsigned_stimulus"
    ]
    (direction,) = pasted(message, "--direction")
    for analysis in (nwbfi.neurometric_functions, nwbfi.psychometric_function):
        given = analysis(responses, "strength", direction=direction, **options)
        truth = analysis(nwbfi.Responses(responses.values, trials), "signed", **options)
        assert given.table["threshold"].tolist() == pytest.approx(truth.table["threshold"].tolist())


@pytest.fixture(scope="module")
def shape_trials():
    shapes = nwbfi.varied_shapes(10)
    session = nwbfi.simulate_shape_recording(shapes, 3, model=["apc"], n_repeats=8).session
    return shapes, session.responses()


@pytest.mark.parametrize(
    ("stated", "flip", "options", "remedy"),
    [
        ("-rotation", 1, {"clockwise": True}, "--clockwise"),
        ("rotation / 45 + 1", 1, {"rotation_coding": "index"}, "--rotation-coding index"),
        ("rotation / 57.29577951", 1, {"rotation_coding": "radians"}, "--rotation-coding radians"),
        ("rotation", -1, {"y_down": True}, "--y-down"),
    ],
)
def test_other_conventions_of_shapes_are_noticed_and_read(
    shape_trials, stated, flip, options, remedy
):
    shapes, responses = shape_trials
    outlines = {name: shapes[name] * [1, flip] for name in shapes}
    same = {"shape": "shape", "resolution": 12, "n_bootstrap": 0, "n_folds": 2}
    truth = nwbfi.shape_selectivity(responses, outlines=shapes, rotation="rotation", **same)
    wrong = nwbfi.shape_selectivity(responses, outlines=outlines, rotation=stated, **same)
    right = nwbfi.shape_selectivity(
        responses, outlines=outlines, rotation=stated, **same, **options
    )
    assert remedy in " ".join(nwbfi.findings(wrong)["message"])
    assert found(right) == {}
    for column in ("apc_ve", "preferred_angle"):
        assert right.table[column].tolist() == pytest.approx(truth.table[column].tolist(), rel=0.03)


@pytest.mark.parametrize("error", [5, 25, 50])
def test_measured_positions_have_the_neighbours_of_their_grid(error):
    rng = np.random.default_rng(1)
    grid = 400 * np.argwhere(np.ones((8, 8))) + rng.normal(0, error, (64, 2))
    units = pd.DataFrame(grid, columns=["array_x", "array_y"])
    responses = nwbfi.Responses(rng.poisson(5, (24, 64)), {"x": [1, 2, 3, 4] * 6}, units)
    for options in [{}, {"pitch": 400}]:
        result = nwbfi.local_clustering(responses, "x", n_permutations=2, **options)
        assert result.table["n_pairs"].item() == pytest.approx(210, abs=4)
        assert ("measured_positions" in found(result)) == (not options)

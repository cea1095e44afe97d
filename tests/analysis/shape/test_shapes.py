import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.path import Path

import nwbfi
from benchmarks.shapes import feature_agreement, standard_set
from nwbfi.analysis.shape import geometry
from nwbfi.analysis.shape.shapes import as_xy, outline_of
from nwbfi.analysis.shape.stimuli import rotated
from nwbfi.core.errors import InputError

SQUARE = [(0, 0), (1, 0), (1, 1), (0, 1)]
VARIED = nwbfi.varied_shapes(8)


def ellipse(a, b, n=400):
    t = np.linspace(0, 2 * np.pi, n, endpoint=False)
    return np.c_[a * np.cos(t), b * np.sin(t)]


def features(points, **options):
    return nwbfi.shape_features(nwbfi.Shapes([points], **options)).table


def assert_same(found, expected, degrees, curvature):
    assert len(found) == len(expected)
    apart = abs((found["angle"].to_numpy() - expected[["angle"]].to_numpy() + 180) % 360 - 180)
    assert apart.min(axis=1).max() < degrees
    matched = found["curvature"].to_numpy()[apart.argmin(axis=1)]
    np.testing.assert_allclose(matched, expected["curvature"], atol=curvature)


def test_curvature_agrees_with_the_published_features(data):
    assert min(feature_agreement(data)) > 0.9


def test_the_standard_set_has_366_distinct_images(data):
    assert len(standard_set(data)[0]) == 366


def test_control_points_and_rotations_give_the_standard_outlines(data):
    folder = data / "shapes"
    shapes = nwbfi.read_shapes(folder / "control_points.csv", control_points=True)
    listed = pd.read_csv(folder / "stimuli.csv")
    table = pd.DataFrame(
        {"shape": listed["shape_id"].astype(str), "rotation": listed["rotation_deg"]}
    )
    outlines = rotated(shapes, table).outlines
    centres = as_xy(np.array([geometry.centre_of_mass(outline) for outline in outlines]))
    np.testing.assert_allclose(centres, listed[["centroid_x", "centroid_y"]], atol=2e-3)
    np.testing.assert_allclose([geometry.area(o) for o in outlines], listed["area"], rtol=2e-3)


def test_circle_and_ellipse_match_their_closed_forms():
    circle = pd.DataFrame({"angle": range(0, 360, 45), "curvature": 2 / (1 + np.exp(-0.5)) - 1})
    assert_same(features(ellipse(7, 7)), circle, 0.01, 1e-3)
    absolute = circle.assign(curvature=2 / (1 + np.exp(-2 / 7)) - 1)
    assert_same(features(ellipse(7, 7), squash=2, scale=1), absolute, 0.01, 1e-3)
    k = np.sqrt(6) * np.array([3 / 4, 2 / 9] * 2)
    expected = pd.DataFrame({"angle": [0, 90, 180, 270], "curvature": np.tanh(k / 4)})
    assert_same(features(ellipse(3, 2)), expected, 0.5, 0.015)


@given(
    name=st.sampled_from(VARIED.names),
    start=st.integers(0, 500),
    backwards=st.booleans(),
    size=st.floats(1e-3, 1e3),
    shift=st.floats(-1e3, 1e3),
    turn=st.floats(0, 360),
    seed=st.integers(0, 99),
)
def test_features_depend_on_the_shape_alone(name, start, backwards, size, shift, turn, seed):
    outline = outline_of(VARIED, name)
    places = np.sort(np.r_[range(len(outline)), np.random.default_rng(seed).uniform(0, 40, 200)])
    points = np.roll(np.interp(places, range(len(outline)), outline), start)
    points = size * (points * np.exp(1j * np.radians(turn)) + shift)
    points = np.r_[points, points[0]][:: -1 if backwards else 1]
    expected = features(VARIED[name])
    assert_same(features(as_xy(points)), expected.assign(angle=expected["angle"] + turn), 0.5, 0.01)


def test_coarse_sampling_gives_the_same_features():
    assert_same(features(ellipse(3, 2, 48)), features(ellipse(3, 2)), 1, 0.02)


def test_the_series_runs_from_concave_through_a_circle_to_convex():
    table = nwbfi.shape_features(nwbfi.curvature_series()).table
    right = table[np.cos(np.radians(table["angle"])) > 0.999]["curvature"].to_numpy()
    assert len(right) == 13 and (np.diff(right) > 0).all()
    assert right[0] < -0.7 and right[-1] > 0.7
    assert right[6] == pytest.approx(np.tanh(0.25), abs=1e-3)


@pytest.mark.parametrize("resolution", [2, 7, 16])
def test_pixels_match_counting_points_inside(resolution):
    outline = outline_of(VARIED, "3")
    left, right, bottom, top = square = geometry.frame([outline])
    steps = (np.arange(resolution * 30) + 0.5) / (resolution * 30)
    x, y = np.meshgrid(left + (right - left) * steps, bottom + (top - bottom) * steps)
    inside = Path(as_xy(outline)).contains_points(np.c_[x.ravel(), y.ravel()])
    expected = inside.reshape(resolution, 30, resolution, 30).mean(axis=(1, 3))
    np.testing.assert_allclose(geometry.filled(outline, square, resolution), expected, atol=0.01)


@pytest.mark.parametrize(("width", "shaded"), [(64, True), (128, False), (400, False)])
def test_a_silhouette_gives_the_features_of_its_outline(width, shaded):
    outline = outline_of(nwbfi.curvature_series(), "1") * 1j  # the dent is at the top
    cover = geometry.filled(outline, np.array([-1.2, 1.2, -1.2, 1.2]), width)[::-1]
    traced = nwbfi.Shapes.from_images([200 - 150 * (cover if shaded else cover > 0.5)])
    assert_same(nwbfi.shape_features(traced).table, features(as_xy(outline)), 6, 0.1)
    centre = geometry.centre_of_mass(outline_of(traced, "0")) * 2.4 / width
    assert centre == pytest.approx(geometry.centre_of_mass(outline), abs=0.005)


@pytest.mark.parametrize(
    ("points", "message"),
    [
        ([(0, 0), (1, 1), (1, 0), (0, 1)], r"'odd' crosses itself near \(0.5, 0.5\)"),
        ([(0, 0), (1, 1), (3, 3), (3, 0), (1, 1), (0, 2)], "'odd' crosses itself"),
        (SQUARE * 2, "'odd' crosses itself"),
        ([(0, 0), (1, 1), (2, 2)], "'odd' is degenerate"),
        ([(1, 1)] * 5, "'odd' is degenerate"),
        ([(0, 0), (1, 1)], "'odd' needs 3"),
        ([(0, 0), (1, np.nan), (0, 1)], "Point 2 of shape 'odd'"),
        ([("a", "b")] * 3, "'odd' must be numbers"),
    ],
)
def test_a_bad_outline_is_named(points, message):
    with pytest.raises(InputError, match=message):
        nwbfi.Shapes({"fine": SQUARE, "odd": points})


def test_a_bad_image_is_named():
    ring = np.pad(np.pad(np.zeros((9, 9)), 6, constant_values=1), 4)
    for image, message in [(ring, "'odd' has 2 outlines"), (0 * ring, "'odd' is all one colour")]:
        with pytest.raises(InputError, match=message):
            nwbfi.Shapes.from_images({"odd": image})


def test_supplied_features_are_used_and_checked():
    table = pd.DataFrame({"shape": 3.0, "angle": [-90, 45], "curvature": [0, 0.9]})
    found = nwbfi.shape_features(nwbfi.Shapes({3: SQUARE}, table)).table
    expected = [[270, 0, 0.5, 0], [45, 0.9, 1, 1]]
    np.testing.assert_allclose(found[["angle", "curvature", "x", "y"]], expected, atol=0.01)
    for change, message in [
        ({"curvature": 4}, "from -1 to 1"),
        ({"angle": [1, 3]}, "radians"),
        ({"shape": 4}, "'4', which has no outline"),
    ]:
        with pytest.raises(InputError, match=message):
            nwbfi.Shapes({3: SQUARE}, table.assign(**change))
    with pytest.raises(InputError, match="no row for shape 'other'"):
        nwbfi.shape_features(nwbfi.Shapes({3: SQUARE, "other": SQUARE}, table))

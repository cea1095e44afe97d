import numpy as np
import pytest
from PIL import Image, ImageDraw

import nwbfi
from nwbfi.core.errors import FileError, InputError

SHAPES = nwbfi.curvature_series(3)
STACK = np.array([SHAPES[name] for name in SHAPES])


def test_every_layout_gives_the_same_outlines(tmp_path):
    table = SHAPES.to_table()
    table.rename(columns=str.upper).to_csv(tmp_path / "a.csv", sep=";", decimal=",", index=False)
    np.savez(tmp_path / "b.npz", xy=STACK[:, ::-1], shape=[1, 2, 3])
    np.savez(tmp_path / "c.npz", **{name: SHAPES[name] for name in SHAPES})
    np.savez(tmp_path / "d.npz", shape=table["shape"].astype(int), x=table["x"], y=table["y"])
    for path in tmp_path.iterdir():
        found = nwbfi.read_shapes(path)
        np.testing.assert_allclose([found[name] for name in (1, 2, 3)], STACK, atol=1e-12)
    np.save(tmp_path / "e.npy", STACK)
    assert nwbfi.read_shapes(tmp_path / "e.npy").names == ["0", "1", "2"]


def test_published_features_are_read_in_radians(data):
    folder = data / "shapes"
    shapes = nwbfi.read_shapes(folder / "outlines.npz", features=folder / "apc_features.csv")
    table = nwbfi.shape_features(shapes).table
    assert len(table) == 2298 and 350 < table["angle"].max() < 360


def test_images_of_any_colour_are_traced_upright(tmp_path):
    looks = {
        "s1": ("L", 255, 0),
        "s2": ("RGB", "grey", "red"),
        "s10": ("RGBA", (0, 0, 0, 0), (0, 0, 0, 255)),
        "s11": ("I;16", 30000, 40000),
    }
    for name, (mode, ground, ink) in looks.items():
        image = Image.new(mode, (100, 80), ground)
        ImageDraw.Draw(image).rectangle([50, 10, 89, 39], fill=ink)
        image.save(tmp_path / f"{name}.png")
    shapes = nwbfi.read_shapes(tmp_path)
    assert shapes.names == list(looks)
    for name in shapes:
        corners = [shapes[name].min(axis=0), shapes[name].max(axis=0)]
        np.testing.assert_allclose(corners, [[0, 0], [40, 30]], atol=0.6)


def test_files_that_are_not_shapes_are_refused(tmp_path):
    np.savez(tmp_path / "objects.npz", xy=np.array([{}], dtype=object))
    np.savez(tmp_path / "two.npz", a=STACK, b=STACK)
    (tmp_path / "broken.png").write_bytes(b"not an image")
    (tmp_path / "unnamed.csv").write_text("x,y\n0,0\n1,0\n0,1\n")
    (tmp_path / "empty").mkdir()
    for name, message in [
        ("objects.npz", "Python objects"),
        ("two.npz", "needs one array"),
        ("broken.png", "broken.png cannot be read"),
        ("unnamed.csv", "no outline column 'shape'"),
        ("empty", "holds no image"),
        ("absent.csv", "no file or folder"),
    ]:
        with pytest.raises((InputError, FileError), match=message):
            nwbfi.read_shapes(tmp_path / name)

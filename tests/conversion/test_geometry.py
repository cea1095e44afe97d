import pytest

import nwbfi
from nwbfi.conversion.geometry import read_map


@pytest.mark.parametrize(
    ("name", "count"),
    [("1025-0300", 96), ("1025-0394", 96), ("128ChannelManufacturerMapping", 128)],
)
def test_real_maps_give_each_channel_its_own_place(data, name, count):
    sites = read_map(data / "maps" / f"{name}.cmp")
    assert sites.index.tolist() == list(range(1, count + 1))
    assert not sites.duplicated(["x", "y"]).any()


def test_with_no_map_the_grid_is_marked_as_assumed(nev, convert):
    with pytest.warns(nwbfi.NwbfiWarning, match="assumed"):
        units = nwbfi.read(convert(nev([(31, 1, 1), (32, 9, 1), (33, 97, 1)]))).units
    assert units[["array_x", "array_y"]].values.tolist() == [[400, 0], [0, 400], [400, 0]]
    assert units["array"].nunique() == 2
    assert units["position_assumed"].all()


def test_several_arrays_with_their_areas(nev, convert, tmp_path):
    (cmp := tmp_path / "a.cmp").write_bytes(b"// note\r\nA map\r\n3\t1\tA\t1\telec9\r\n0 2 B 2\r\n")
    source = nev([(31, 1, 1), (32, 34, 1), (33, 130, 1)])
    arrays = [
        {"area": "V1", "channels": "1-96"},
        {"area": "V4", "channels": "97-192", "pitch": 100},
    ]
    units = nwbfi.read(convert(source, {"arrays": arrays}, map=[cmp, cmp])).units
    places = [["V1", 1200, 400], ["V1", 0, 800], ["V4", 0, 200]]
    assert units[["area", "array_x", "array_y"]].values.tolist() == places
    with pytest.raises(nwbfi.InputError, match="in two arrays"):
        convert(source, map=[cmp, cmp])


@pytest.mark.parametrize(
    "text", ["just words", "map\n0 0 A 1\n0 1 A 1", "map\n0 0 A 33", "map\n0 0 A 1\n0 1"]
)
def test_a_bad_map_is_refused(tmp_path, text):
    (path := tmp_path / "a.cmp").write_text(text)
    with pytest.raises(nwbfi.FileError, match="a.cmp"):
        read_map(path)

import io
import zlib

import deflate
import h5py
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import nwbfi
from benchmarks.recordings import write
from nwbfi.nwb import chunks
from nwbfi.nwb.chunks import read_spans

FILTERS = [
    {},
    {"compression": "gzip"},
    {"compression": "gzip", "shuffle": True},
    {"compression": "gzip", "fletcher32": True},
    {"compression": "lzf"},
]


@pytest.fixture
def file():
    with h5py.File(io.BytesIO(), "w") as opened:
        yield opened


@given(st.data())
def test_any_spans_of_any_layout_equal_h5pys(data):
    shape = data.draw(st.sampled_from([(60,), (60, 7), (60, 4, 3)]))
    layout = data.draw(st.sampled_from([None, *FILTERS]))
    if layout is not None:
        layout = {**layout, "chunks": tuple(data.draw(st.integers(1, size)) for size in shape)}
    dtype = data.draw(st.sampled_from(["<f8", ">f8", "<f4", "<i2", "u1"]))
    spans = data.draw(st.lists(st.tuples(st.integers(0, 65), st.integers(0, 65)), max_size=8))
    columns = slice(data.draw(st.integers(0, 4)), data.draw(st.integers(2, 9)))
    written = data.draw(st.sampled_from([60, 60, 35]))  # later chunks are never stored
    with h5py.File(io.BytesIO(), "w") as file, pytest.MonkeyPatch.context() as patch:
        patch.setattr(chunks, "_BLOCK", data.draw(st.sampled_from([1, 30, 1000])))
        dataset = file.create_dataset("x", shape, dtype, fillvalue=7, **layout or {})
        dataset[:written] = np.random.default_rng(0).uniform(0, 200, (written, *shape[1:]))
        whole = dataset[()][:, columns] if len(shape) > 1 else dataset[()]
        for (start, stop), found in zip(spans, read_spans(dataset, spans, columns), strict=True):
            assert np.array_equal(found, whole[start:stop])


def test_each_needed_chunk_is_inflated_once_and_no_other(file, monkeypatch):
    values = np.arange(10_000.0)
    dataset = file.create_dataset("x", data=values, chunks=(1000,), compression="gzip")
    inflated, inflate = [], deflate.zlib_decompress

    def watched(*arguments):
        inflated.append(np.frombuffer(data := inflate(*arguments))[0])
        return data

    monkeypatch.setattr(deflate, "zlib_decompress", watched)
    monkeypatch.setattr(chunks, "_BLOCK", 1000)
    list(read_spans(dataset, [(7000, 7100), (0, 300), (300, 1500), (1400, 2001), (7500, 7600)]))
    assert sorted(inflated) == [0, 1000, 2000, 7000]


def test_a_chunk_stored_without_its_filter_is_read(file):
    dataset = file.create_dataset("x", data=np.zeros(20), chunks=(10,), compression="gzip")
    dataset.id.write_direct_chunk((10,), np.arange(10.0).tobytes(), filter_mask=1)
    assert next(read_spans(dataset, [(8, 13)])).tolist() == [0, 0, 0, 1, 2]


@pytest.mark.parametrize("damage", ["flipped", "cut", "short", "long"])
def test_a_damaged_chunk_is_named(damage, file):
    values = np.random.default_rng(0).integers(0, 99, 3000).astype(float)
    dataset = file.create_dataset("x", data=values, chunks=(1000,), compression="gzip")
    good = zlib.compress(values[1000:2000].tobytes())
    bad = {
        "flipped": good[:500] + bytes([good[500] ^ 1]) + good[501:],
        "cut": good[:-9],
        "short": zlib.compress(values[:999].tobytes()),
        "long": zlib.compress(values[:1001].tobytes()),
    }
    dataset.id.write_direct_chunk((1000,), bad[damage])
    with pytest.raises(nwbfi.FileError, match="/x is damaged: its compressed chunk at row 1,000"):
        list(read_spans(dataset, [(0, 3000)]))


@pytest.mark.parametrize("room", [2**27, 1_000_000])
def test_a_recipe_inflates_each_chunk_once_for_all_its_windows(room, tmp_path, monkeypatch):
    path = write(tmp_path / "gzip.nwb", 20, 200, 500_000, chunk=50_000, quickly=True)
    windows = [(0, 0.5), (0.5, 1), (0, 1)]
    entries = [
        {"tuning": {"stimulus": "signal", "window": list(window), "name": f"window_{k}"}}
        for k, window in enumerate(windows)
    ]
    sizes, inflate = [], deflate.zlib_decompress
    with monkeypatch.context() as patch:
        patch.setattr("nwbfi.nwb.held._IN_MEMORY", room)
        patch.setattr(deflate, "zlib_decompress", lambda *a: sizes.append(a[1]) or inflate(*a))
        nwbfi.run_recipe({"analyses": entries}, path, tmp_path / "out")
    assert sum(sizes) == 8 * 500_000
    for k, window in enumerate(windows):
        alone = nwbfi.tuning_curves(nwbfi.read(path).responses(window=window), "signal")
        in_recipe = pd.read_csv(tmp_path / "out" / f"window_{k}.csv")
        assert np.allclose(in_recipe["mean_count"], alone.table["mean_count"])

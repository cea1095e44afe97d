import json
import shutil

import h5py
import numpy as np
import pytest
import zarr

import nwbfi
from tests.zarr_stores import zarr_group

NAME = "sub-sim.nwb.zarr"


def counts(source):
    return nwbfi.read(source).responses().values


def make_store(path, recording, version):
    """Copy the units and trials, with spike times in chunks, beside raw data of many chunks."""
    root = zarr_group(path, version)
    root.attrs["nwb_version"] = "2.9.0"

    def add(group, name, values, chunk):
        create = getattr(group, "create_array", None) or group.create_dataset
        create(name, shape=values.shape, dtype=values.dtype, chunks=(chunk,))[:] = values

    with h5py.File(recording) as file:
        for table in ("units", "intervals/trials"):
            group = root.require_group(table)
            for name, column in file[table].items():
                if column.dtype.kind in "iuf" and column.ndim == 1:
                    add(group, name, column[()], 20_000)
    add(root.require_group("acquisition/raw"), "data", np.arange(1, 61), 1)
    return path


@pytest.fixture(params=[2, 3])
def store(request, archive, recording, tmp_path):
    return make_store(tmp_path / NAME, recording, request.param)


def spike_chunks(store):
    return [f for f in (store / "units/spike_times").rglob("[0-9]*") if f.is_file()]


def test_an_asset_streams_without_its_raw_data_and_is_kept(store, archive, recording):
    address, archive.zarr_page = archive.add(NAME, store, zarr=True), 3
    assert np.array_equal(counts(address), counts(recording))
    asked = [seen.path for seen in archive.seen]
    assert not any("raw/data/1" in path or "data/c/" in path for path in asked if "?" not in path)
    n_files = sum(file.is_file() for file in store.rglob("*"))
    assert sum("/files/" in path for path in asked) < (n_files - 50) / 3 + 3
    archive.seen.clear()
    assert np.array_equal(counts(address), counts(recording))
    assert archive.fetched() == []


def test_an_embargoed_asset_streams_through_signed_links(store, archive, recording, monkeypatch):
    archive.embargoed = True
    monkeypatch.setenv(archive.key_variable, archive.key)
    archive.faults["store"] = [None, "drop", 503, None, None, "drop"]
    assert np.array_equal(counts(archive.add(NAME, store, zarr=True)), counts(recording))
    assert {seen.authorization for seen in archive.seen if seen.server == "store"} == {None}


def test_a_store_that_changes_under_its_id_gives_no_old_number(store, archive):
    before = counts(address := archive.add(NAME, store, zarr=True))
    zarr.open_group(store, mode="r+")["units/spike_times"][:] += 0.05
    assert not np.array_equal(counts(store), before)
    assert np.array_equal(counts(address), counts(store))


@pytest.mark.parametrize("change", ["deleted", "rewritten"])
def test_a_chunk_that_changes_after_the_listing_is_an_error(change, store, archive):
    session = nwbfi.read(archive.add(NAME, store, zarr=True))
    chunk = max(spike_chunks(store), key=lambda file: file.name)
    chunk.unlink() if change == "deleted" else chunk.write_bytes(
        spike_chunks(store)[0].read_bytes()
    )
    with pytest.raises(nwbfi.FileError, match="has changed"):
        session.responses()


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
def test_a_plain_url_needs_consolidated_metadata(store, archive, recording):
    archive.add(NAME, store, zarr=True)
    url = f"{archive.store}/zarr/{archive.id_of(NAME)}/"
    with pytest.raises(nwbfi.FileError, match="consolidated metadata"):
        nwbfi.read(url)
    zarr.consolidate_metadata(str(store))
    assert np.array_equal(counts(url), counts(recording))
    archive.seen.clear()
    assert np.array_equal(counts(url), counts(recording))
    assert sum(archive.fetched()) < 200


def test_a_real_store_equals_its_local_copy(archive, data, tmp_path, cli):
    local = shutil.copytree(data / "nwb/ecephys_tutorial.nwb.zarr", tmp_path / NAME)
    address = archive.add(NAME, local, zarr=True)
    here, there = nwbfi.read(local), nwbfi.read(address)
    assert there.units.equals(here.units)
    assert sum(len(there.spike_times(unit)) for unit in there.units.index) == 196
    assert json.dumps(there.metadata) == json.dumps(here.metadata)
    assert "196 spikes" in cli("inspect", address).out
    with pytest.raises(nwbfi.InputError, match="does not copy"):
        nwbfi.download(address, tmp_path / "copy")


def test_a_lost_chunk_of_spike_times_is_an_error_here_and_there(store, archive):
    min(spike_chunks(store)).unlink()
    for source in (store, archive.add(NAME, store, zarr=True)):
        with pytest.raises(nwbfi.FileError, match="spike_times is damaged: its chunk at row 0"):
            counts(source)

"""The two promises: programs keep working, and stored results keep opening."""

import lzma

import pynwb
import pytest
from nwbinspector import inspect_nwbfile, load_config

import nwbfi
from ndx_nwbfi import schema
from nwbfi.figures.dispatch import drawable
from tests import interface


def test_nothing_that_was_promised_is_gone_and_nothing_new_is_unlisted():
    frozen, now = interface.read_frozen("interface.txt"), interface.promises()
    assert {key: gone for key in frozen if (gone := frozen[key] - now.get(key, set()))} == {}
    assert now == frozen, "Run python -m tests.interface"


@pytest.mark.parametrize("path", interface.PAGES, ids=lambda path: path.name)
def test_the_reference_is_current(path):
    assert path.read_text(encoding="utf-8") == interface.PAGES[path](), (
        "Run python -m tests.interface"
    )


def test_every_kind_is_stored_loaded_and_reported(recording):
    results = interface.every_kind()
    assert sorted(results) == sorted(drawable())
    nwbfi.append(recording, results)
    loaded = nwbfi.load_results(recording)
    assert loaded == results
    nwbfi.write_report(page := recording.with_suffix(".html"), loaded)
    assert page.read_text(encoding="utf-8").count("<img") == len(results)


@pytest.mark.parametrize(
    "packed", sorted(interface.FROZEN.glob("*.nwb.xz")), ids=lambda path: path.name
)
def test_what_each_schema_version_wrote_opens_whole(packed, tmp_path):
    (path := tmp_path / "frozen.nwb").write_bytes(lzma.decompress(packed.read_bytes()))
    expected = interface.read_frozen(packed.name.replace(".nwb.xz", ".txt"))
    loaded = nwbfi.load_results(path)
    assert {name: interface.fingerprints(result) for name, result in loaded.items()} == expected
    again = nwbfi.tuning_curves(
        nwbfi.read(path).responses(bin_size=0.5, units="unit_id > 1"), "signal"
    )
    assert again.table.mean_count.tolist() == loaded["tuning_curves"].table.mean_count.tolist()
    nwbfi.append(path, again, name="later")
    assert pynwb.validate(path=path) == []
    found = inspect_nwbfile(path, skip_validate=True, config=load_config("dandi"))
    assert [one for one in found if one.importance.name in ("CRITICAL", "ERROR")] == []
    with pynwb.NWBHDF5IO(path) as io:
        tables = io.read().processing["nwbfi"].data_interfaces
        assert {name: len(tables[name]) for name in loaded} == {
            n: len(r.table) for n, r in loaded.items()
        }


def test_the_current_schema_version_is_frozen():
    assert (interface.FROZEN / f"schema-{schema.version()}.nwb.xz").exists()

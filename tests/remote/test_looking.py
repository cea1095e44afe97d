"""Addresses from web pages, and looking at a dandiset before a run."""

import pytest

import nwbfi
from nwbfi.remote.addresses import canonical, is_remote
from tests.conftest import ROOT

PAGE = "https://dandiarchive.org/dandiset/000006"
ASSET = "https://api.dandiarchive.org/api/assets/26e85f09-39b7-480f-b337-278a8f034007/download/"


@pytest.mark.parametrize(
    ("pasted", "meant"),
    [
        (f"{PAGE}?sortOption=0&showDrafts=true&pos=1", PAGE),
        (f"{PAGE}/0.220126.1855/?search=alm", f"{PAGE}/0.220126.1855"),
        (f"{PAGE}/draft/files?location=&page=1", f"{PAGE}/draft"),
        (f"{PAGE}/draft/files?page=3&location=a+b%2Fc", f"{PAGE}/draft/files?location=a+b/c/"),
        ("dandiarchive.org/dandiset/000006", PAGE),
        (f"https://neurosift.app/nwb?url={ASSET}&dandisetId=000006", ASSET),
        (f"https://neurosift.app/?p=/nwb&url={ASSET}", ASSET),
        (
            "https://neurosift.app/dandiset/000006?dandisetVersion=draft",
            "dandi://dandi/000006@draft",
        ),
        ("https://lab.example/a.nwb?pos=1", "https://lab.example/a.nwb?pos=1"),
    ],
)
def test_a_pasted_address_is_rewritten_without_a_request(pasted, meant):
    assert is_remote(pasted)
    assert canonical(pasted) == meant


def test_a_dandiset_is_tabulated_and_tried_before_a_run(real, archive, cli):
    table = nwbfi.inspect_files(archive.draft)
    sizes = sorted(zip(table.n_units, table.n_trials, strict=True))
    assert sizes == [(1, 139), (2, 252), (66, 254)]
    assert table.unit_columns.str.contains("cell_type").all()
    assert "stop_time is missing" in cli("inspect", archive.draft).out
    recipe = ROOT / "recipes/dandi-000006.yaml"
    largest = nwbfi.check_recipe(recipe, archive.draft).query("n_units == 66").iloc[0]
    assert (largest["fits"], largest["n_trials"]) == (True, 205)
    session = nwbfi.read(next(file for file in real.values() if "372904" in file.name))
    spikes = 8 * sum(len(session.spike_times(unit)) for unit in session.units.index)
    assert spikes <= largest["to_fetch"] <= largest["size"]
    assert "would fetch about" in cli("run", recipe, archive.draft, "--dry-run").out

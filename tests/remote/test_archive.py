import logging
import traceback
from pathlib import Path

import h5py
import pandas as pd
import pytest

import nwbfi
from nwbfi.remote.addresses import canonical, is_remote, without_secrets

PATH = "sub-sim/sub-sim_behavior+ecephys.nwb"
ALM = {
    "align": "start_time+cue_start_time",
    "window": (-1, 0),
    "where": "is_good == 1 and response == 'correct'",
}
TUNING = ("--stimulus", "signal", "--align", "stim_on", "--window", 0, 1)


def test_streamed_results_equal_local_ones(real):
    for address, file in real.items():
        streamed, local = (
            nwbfi.fisher_information(nwbfi.read(source).responses(**ALM), "type")
            for source in (address, file)
        )
        assert streamed.table.equals(local.table)
        assert streamed.provenance.drop_log.equals(local.provenance.drop_log)
        if "372904" in address:
            assert streamed.table["i_real"].item() == pytest.approx(16.617309, abs=1e-6)


def test_inspect_lists_every_page_and_suggests_a_command_that_works(real, archive, cli):
    listed = cli("inspect", archive.draft, "--names-only")
    assert listed.code == 0
    assert "Dandiset 000006, version draft: 3 files, 5.0 MB" in listed.out
    assert all(file.name in listed.out for file in real.values())
    assert any("page=2" in seen.path for seen in archive.seen)
    assert archive.fetched() == []
    shown = cli("inspect", listed.out.split()[-1].strip("'"))
    assert "Units: 2" in shown.out


@pytest.mark.usefixtures("as_dandi")
@pytest.mark.parametrize(
    "form",
    [
        "DANDI:000006",
        "dandi:000006/draft",
        f"DANDI:000006/0.220113.0400/{PATH}",
        f"dandi://dandi/000006@draft/{PATH}",
        "dandi://dandi/000006/sub-sim/",
        "dandi://dandi/000006/*+ecephys.nwb",
        "10.48324/dandi.000006/0.220113.0400",
        "{root}/dandiset/000006/draft/files?location=sub-sim&page=1",
        "{root}/#/dandiset/000006",
        "{root}/dandiset/000006/draft?pos=3&search=motor%20cortex#top",
        "{root}/dandiset/000006/draft/files/?page=2&location=sub-sim%2F",
        "{api}/dandisets/000006",
        "{api}/assets/{id}/download/",
        "{draft}/assets/{id}/",
        "{draft}/assets/?path=sub-sim/sub-sim_behavior%2Becephys.nwb",
        "{draft}/assets/?glob=*+ecephys.nwb",
        "{root}/short",
    ],
)
def test_every_form_of_address_leads_to_the_file(form, served, archive, recording):
    archive.published = "0.220113.0400"
    archive.add("notes.txt", recording)
    archive.redirects["/short"] = f"{archive.api}/dandisets/000006"
    source = nwbfi.read(form.format(**vars(archive), id=archive.id_of(PATH))).source
    assert source["asset_id"] == archive.id_of(PATH)
    assert nwbfi.read(source["location"]).source == source
    if not form.startswith("{api}/assets"):
        assert source["version"] == ("draft" if "draft" in form else "0.220113.0400")


def test_identifiers_are_rewritten_without_a_request():
    assert canonical("https://identifiers.org/DANDI:000128") == "dandi://dandi/000128"
    assert canonical("https://doi.org/10.48324/dandi.000688/0.1.2") == "dandi://dandi/000688@0.1.2"
    assert canonical("DANDI-SANDBOX:000128/draft") == "dandi://dandi-sandbox/000128@draft"
    assert without_secrets("https://me:pw@example.org/a.nwb?sig=1#x") == "https://example.org/a.nwb"
    assert not any(map(is_remote, [r"C:\data\a.nwb", "dandi/a.nwb", "run:2.nwb"]))


@pytest.mark.usefixtures("as_dandi")
@pytest.mark.parametrize(
    ("form", "message"),
    [
        ("DANDI:000007", "No such Dandiset: '000007'"),
        ("DANDI:000006/0.1.1", "No such version"),
        ("DANDI:000006/draft/sub-sim", "a folder ends in /"),
        ("DANDI:000006", "holds 3 NWB files. Name one, such as dandi://dandi/000006@draft/"),
        ("DANDI:000006/draft/store.nwb.zarr", "Zarr"),
        ("DANDI:000006/draft/text.nwb", "not an HDF5 file"),
        ("DANDI:6", "six digits"),
        ("dandi://000006/draft", "The instance comes first"),
        ("{root}/assets/session.nwb", "not found (404)"),
        ("{store}/dandiset/000006", "not a DANDI archive"),
    ],
)
def test_a_wrong_address_is_one_line(form, message, served, archive, recording, cli):
    archive.add("store.nwb.zarr", recording, zarr=True)
    archive.add("text.nwb", __file__)
    outcome = cli("tuning", form.format(**vars(archive)), *TUNING)
    assert (outcome.code, len(outcome.err.splitlines())) == (2, 1)
    assert message in outcome.err


@pytest.mark.parametrize("where", ["response == 'correct'", "start_time >= 0"])
def test_the_results_file_names_its_source_and_passes_dandis_checks(
    where, real, archive, cli, tmp_path
):
    from dandi.files import dandi_file

    from nwbfi.recipes.run_folder import results_name

    address, file = next(iter(real.items()))
    path = address.partition("=")[2]
    target = tmp_path / results_name(path)
    target.parent.mkdir()
    (tmp_path / "dandiset.yaml").write_text("identifier: DANDI:000006\n")
    options = ("--stimulus", "type", "--window", 0, 1, "--where", where)
    assert cli("tuning", address, *options, "-o", target).code == 0

    source = nwbfi.load_results(target)["tuning_curves"].provenance.source
    digest = archive.assets[path]["digest"]["dandi:dandi-etag"]
    assert [source[key] for key in ("dandiset", "version", "asset_id", "digest")] == [
        *("000006", "draft", archive.id_of(path), digest)
    ]
    with h5py.File(target) as results, h5py.File(file) as recorded:
        assert digest in results["general/notes"].asstr()[()]
        for name in ("general/subject/subject_id", "general/subject/species"):
            assert results[name][()] == recorded[name][()]
        assert not {"age", "date_of_birth"} & set(recorded["general/subject"])  # DANDI wants one
        carried = results["processing/nwbfi_source/trials/id"]
        assert list(carried) == list(recorded["intervals/trials/id"])

    found = dandi_file(target, tmp_path).get_validation_errors()  # schema, nwbinspector and path
    errors = {one.id for one in found if one.severity.name in ("ERROR", "CRITICAL")}
    assert errors == {"NWBI.check_subject_age"}


def test_download_appends_to_a_checked_copy_and_reuses_it(served, recording, cli, tmp_path):
    (folder := tmp_path / "copies").mkdir()
    assert cli("tuning", served, *TUNING, "--download", folder).code == 0
    assert cli("tuning", served, *TUNING, "--download", folder, "--name", "again").code == 0
    (copy,) = folder.iterdir()
    assert copy.name == "sub-sim_behavior+ecephys.nwb"
    assert set(nwbfi.load_results(copy)) == {"tuning_curves", "again"}
    assert "--replace" in cli("tuning", served, *TUNING, "--download", copy).err
    assert "--download" in cli("tuning", served, *TUNING, "--append").err
    assert "use --append" in cli("tuning", recording, *TUNING, "--download", folder).err


@pytest.mark.parametrize("digests", [["dandi:dandi-etag"], ["dandi:dandi-etag", "dandi:sha2-256"]])
def test_a_download_with_the_wrong_digest_is_not_kept(
    digests, served, archive, recording, tmp_path
):
    asset = archive.assets[PATH]
    asset["digest"] = {name: asset["digest"][name] for name in digests}
    archive.faults["store"] = ["drop", 503]
    assert nwbfi.download(served, tmp_path / "good.nwb").read_bytes() == recording.read_bytes()
    recording.write_bytes(recording.read_bytes()[:-1] + b"?")
    with pytest.raises(nwbfi.FileError, match="digest"):
        nwbfi.download(served, tmp_path / "bad.nwb")
    assert {path.name for path in tmp_path.iterdir()} == {"good.nwb", recording.name}


def test_a_download_never_replaces_another_recording(served, simulated, tmp_path):
    nwbfi.write_session(mine := tmp_path / "mine.nwb", simulated.session)
    before = mine.read_bytes()
    with pytest.raises(nwbfi.FileError, match="not overwritten"):
        nwbfi.download(served, mine)
    assert mine.read_bytes() == before


@pytest.mark.usefixtures("no_cache")
def test_the_key_goes_to_the_api_alone_and_no_secret_is_kept(
    served, archive, monkeypatch, caplog, cli, tmp_path
):
    archive.embargoed = True
    caplog.set_level(logging.DEBUG)
    caplog.set_level(logging.DEBUG, "dandi")
    monkeypatch.setenv("DANDI_API_KEY", "another-archives-key")
    assert archive.key_variable in cli("inspect", served).err
    assert {seen.authorization for seen in archive.seen} == {None}
    monkeypatch.setenv(archive.key_variable, "stale-key")
    refused = cli("inspect", served)
    assert "refused the key" in refused.err
    monkeypatch.setenv(archive.key_variable, f"{archive.key}\n")
    worked = cli("tuning", served, *TUNING, "-o", tmp_path / "out.nwb")
    assert worked.code == 0
    archive.faults["store"] = ["drop"] * 7
    with pytest.raises(nwbfi.FileError, match="broke off") as failed:
        nwbfi.read(served)

    assert {seen.authorization for seen in archive.seen if seen.server == "store"} == {None}
    assert "/blobs/" in caplog.text
    kept = [caplog.text, refused.err, worked.out, worked.err]
    kept += [*traceback.format_exception(failed.value), (tmp_path / "out.nwb").read_text("latin-1")]
    for secret in (archive.key, "stale-key", archive.signature):
        assert not any(secret in text for text in kept)


def test_the_key_does_not_follow_a_redirect_out_of_the_api(served, archive, monkeypatch):
    archive.embargoed = True
    monkeypatch.setenv(archive.key_variable, archive.key)
    archive.redirects["/api/dandisets/000006/versions/draft/assets/"] = f"{archive.root}/elsewhere"
    with pytest.raises(nwbfi.FileError):
        nwbfi.read(served)
    asked, led_to = archive.seen[-2:]
    assert (asked.authorization, led_to.path) == (f"token {archive.key}", "/elsewhere")
    assert led_to.authorization is None


def test_a_run_on_a_dandiset_equals_one_on_its_files(real, archive, data, tmp_path):
    recipe = Path(__file__).parents[2] / "recipes" / "dandi-000006.yaml"
    archive.add("README.md", __file__)
    files = nwbfi.run_recipe(recipe, archive.draft, tmp_path / "remote")
    assert list(files["location"]) == list(real)
    assert not any(files["failure"])
    nwbfi.run_recipe(recipe, real.values(), tmp_path / "local")
    tables = list((tmp_path / "local").glob("*.csv"))
    assert len(tables) == 5
    for table in tables:
        remote = pd.read_csv(tmp_path / "remote" / table.name)
        assert remote.drop(columns="file").equals(pd.read_csv(table).drop(columns="file"))

    archive.seen.clear()
    assert nwbfi.run_recipe(recipe, archive.draft, tmp_path / "remote")["reused"].all()
    assert archive.fetched() == []
    archive.add(files["file"][0], data / "nwb" / files["file"][2].partition("/")[2])
    again = nwbfi.run_recipe(recipe, archive.draft, tmp_path / "remote")
    assert list(again["reused"]) == [False, True, True]


def test_a_run_tries_again_a_file_that_the_network_failed(served, archive, tmp_path):
    recipe = {"analyses": [{"tuning": {"stimulus": "signal"}}]}
    archive.faults["store"] = [None, None, *[503] * 7]
    assert "503" in nwbfi.run_recipe(recipe, served, tmp_path / "out")["failure"].item()
    assert nwbfi.run_recipe(recipe, served, tmp_path / "out", workers=2)["failure"].item() == ""
    with pytest.raises(nwbfi.InputError, match="local files"):
        nwbfi.run_recipe(recipe, served, tmp_path / "out", append=True)


def test_a_path_from_the_server_cannot_leave_the_folder(archive, recording, tmp_path):
    archive.add("../../escaped.nwb", recording)
    recipe = {"analyses": [{"tuning": {"stimulus": "signal"}}]}
    nwbfi.run_recipe(recipe, archive.draft, folder := tmp_path / "a" / "b" / "out")
    (written,) = tmp_path.rglob("escaped*")
    assert folder in written.parents

from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from nilearn.glm.first_level import FirstLevelModel, compute_regressor

import nwbfi

TR, VOLUMES, SHAPE = 2.0, 100, (12, 12, 1)
AFFINE = np.array([[-1.0, 0, 0, 30], [0, 1, 0, -5], [0, 0, 1, 2], [0, 0, 0, 1]])


def save(path, values, affine=AFFINE, tr=TR, unit="sec"):
    image = nib.Nifti1Image(np.asarray(values, np.float32), affine)
    image.header.set_xyzt_units("mm", unit)
    image.header["pixdim"][4] = tr
    image.to_filename(path)


def resave(path, change=lambda values: values, **options):
    save(path, change(nib.load(path).get_fdata()), **options)


class Study:
    """Four simulated runs in the current folder, whose blocks peak at known percentages."""

    def __init__(self):
        self.truth = nwbfi.simulate_columns(SHAPE, n_runs=4, noise_sd=0.2)
        self.bold = [Path(f"run-{run}_bold.nii.gz") for run in range(1, 5)]
        self.events = [Path(f"run-{run}_events.tsv") for run in range(1, 5)]
        times, rng = TR * np.arange(VOLUMES), np.random.default_rng(0)
        peak = compute_regressor([[0], [12], [1]], "glover", np.arange(0, 40, 0.1))[0].max()
        weights = self.truth.values.reshape(4, 6, -1)
        for bold, events, own in zip(self.bold, self.events, weights, strict=True):
            onsets = rng.permutation(10 + 28 * np.arange(6))
            table = {"onset": onsets, "duration": 12, "trial_type": [-15, -9, -3, 3, 9, 15]}
            pd.DataFrame(table).sort_values("onset").to_csv(events, sep="\t", index=False)
            blocks = np.hstack(
                [compute_regressor([[t], [12], [1]], "glover", times)[0] for t in onsets]
            )
            change = blocks @ own / peak + times[:, None] / 100
            save(bold, (8 * (100 + change - change.mean(axis=0))).T.reshape(*SHAPE, -1))
        save("mask.nii", np.ones(SHAPE))

    def read(self, **options):
        return nwbfi.read_bold(self.bold, self.events, "mask.nii", **options)

    @property
    def words(self):
        events = [word for path in self.events for word in ("--events", path)]
        return ["voxels", *self.bold, *events, "--mask", "mask.nii"]


@pytest.fixture
def study(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return Study()


@pytest.fixture(scope="module")
def haxby(data):
    folder = data / "haxby"
    return sorted(folder.glob("*1slice*")), sorted(folder.glob("*.tsv")), folder / "mask.nii.gz"


def test_planted_percentages_are_recovered(study):
    responses = study.read()
    np.testing.assert_allclose(responses.values, study.truth.values, atol=0.03)
    assert responses.trials["trial_type"].equals(study.truth.trials["disparity"])
    assert responses.units.loc[13, list("ijkxyz")].tolist() == [1, 1, 0, 29, -4, 2]
    each = study.read(per="event")
    order = np.lexsort((each.trials["trial_type"], each.trials["run"]))
    np.testing.assert_allclose(each.values[order], responses.values)


def test_rest_is_not_modelled_and_leaves_numbers(study):
    before = study.read()
    with study.events[0].open("a") as file:
        file.write("0\t10\tfixation\n180\t5\tn/a\n")
    with pytest.warns(nwbfi.NwbfiWarning, match="1 event with no trial_type"):
        after = study.read(rest="fixation")
    np.testing.assert_allclose(after.values, before.values)
    assert after.trials["trial_type"].tolist() == before.trials["trial_type"].tolist()


def test_dead_voxels_are_logged_and_a_region_can_be_chosen(study):
    def spoil(values):
        values[0, 0], values[0, 1, 0, 5] = 0, np.nan
        return values

    resave(study.bold[1], spoil)
    save("mask.nii", 1 + (np.indices(SHAPE)[0] == 0))
    responses = study.read(roi=2)
    assert responses.drop_log["id"].tolist() == [0, 1] and len(responses.units) == 10


def test_repetition_time_comes_from_the_option_the_sidecar_or_the_header(study):
    expected = study.read().values
    resave(study.bold[0], tr=2000, unit="msec")
    resave(study.bold[1], tr=1, unit="unknown")
    np.testing.assert_allclose(study.read(repetition_time=2).values, expected)
    Path("run-2_bold.json").write_text('{"RepetitionTime": 2}')
    np.testing.assert_allclose(study.read().values, expected)


def test_events_in_the_wrong_order_are_noticed(study):
    study.events.reverse()
    with pytest.warns(nwbfi.NwbfiWarning, match="order of --events"):
        study.read()


def events(*rows):
    text = "\n".join(["onset\tduration\ttrial_type", *rows])
    return lambda study: study.events[2].write_text(text)


MISTAKES = {
    r"has \(12, 11, 1\) voxels": lambda s: save("mask.nii", np.ones((12, 11, 1))),
    "affines differ by up to 30": lambda s: resave(s.bold[1], affine=np.eye(4)),
    "does not say its repetition time": lambda s: resave(s.bold[1], tr=0),
    "run-3_bold.nii.gz does not say": lambda s: resave(s.bold[2], tr=1, unit="unknown"),
    "2000 s .* not plausible": lambda s: resave(s.bold[1], tr=2000),
    "1 event past the end .* ends at 200 s": events("10\t12\t3", "210\t12\t9"),
    "last until 212 s": events("10\t12\t3", "190\t22\t9"),
    "event 2 needs an onset": events("10\t12\t3", "50\tn/a\t9"),
    "cannot be told apart": events("10\t12\t3", "10\t12\t9"),
    "4 runs and 3 events tables": lambda s: s.events.pop(),
    "given twice": lambda s: s.bold.__setitem__(1, s.bold[0]),
    "zero everywhere": lambda s: save("mask.nii", np.zeros(SHAPE)),
    "--no-percent": lambda s: resave(s.bold[0], lambda v: v - v.mean(axis=3, keepdims=True)),
    "series of volumes": lambda s: resave(s.bold[0], lambda v: v[..., 0]),
    "cut short": lambda s: s.bold[0].write_bytes(s.bold[0].read_bytes()[:9000]),
    "cannot be read as a NIfTI": lambda s: s.bold[0].write_text("not an image"),
}


@pytest.mark.parametrize("message", MISTAKES)
def test_mistakes_are_named(study, message):
    MISTAKES[message](study)
    with pytest.raises(nwbfi.NwbfiError, match=message):
        study.read()


def test_the_command_stores_everything_and_overwrites_nothing(study, cli):
    asked = ["--by-sign", "--cluster", "--templates", "--widths", "--n-permutations", 3]
    assert cli(*study.words, *asked, "-o", "r.nwb", "--maps", "maps", "--csv", "v.csv").code == 0
    stored, table = nwbfi.load_results("r.nwb"), pd.read_csv("v.csv")
    assert len(stored) == 6
    assert stored["preference_map"].table.equals(
        nwbfi.preference_map(study.read(), "trial_type").table
    )
    image = nib.load("maps/preference_map_preferred.nii.gz")
    np.testing.assert_array_equal(image.affine, AFFINE)
    np.testing.assert_array_equal(image.get_fdata()[table.i, table.j, table.k], table["preferred"])
    codes = nib.load("maps/tuning_templates_template.nii.gz").get_fdata().ravel()
    key = pd.read_csv("maps/tuning_templates_template.csv").set_index("number")["label"]
    assert key[codes].tolist() == stored["tuning_templates"].table["template"].tolist()

    for words in (["--maps", "maps"], ["-o", "r.nwb"], ["--csv", study.events[0]]):
        assert cli(*study.words, *words).code == 2
    Path("maps/preference_map_preferred.nii.gz").unlink()
    with pytest.raises(nwbfi.FileError, match="already exists"):
        nwbfi.write_maps("maps", stored["preference_map"])
    assert not Path("maps/preference_map_preferred.nii.gz").exists()


@pytest.mark.filterwarnings("ignore:.*Generation of a mask")
def test_haxby_weights_equal_nilearns(haxby):
    bold, tables, mask = haxby
    responses = nwbfi.read_bold(bold[0], tables[0], mask)
    options = {"drift_model": "polynomial", "noise_model": "ols", "mask_img": mask}
    model = FirstLevelModel(2.5, **options).fit(bold[0], pd.read_csv(tables[0], sep="\t"))
    effect = model.compute_contrast("house", output_type="effect_size").get_fdata()
    theirs = effect[tuple(responses.units[[*"ijk"]].to_numpy().T)]
    ours = responses.values[responses.trials["trial_type"] == "house"].ravel()
    assert np.corrcoef(ours, theirs)[0, 1] > 0.9999


def test_haxby_decodes_and_house_minus_face_peaks_where_expected(haxby):
    responses = nwbfi.read_bold(*haxby)
    row = nwbfi.decode_stimulus(responses, "trial_type", n_permutations=10).table.iloc[0]
    assert row["accuracy"] > 0.65
    assert row["shuffled_accuracy"] == pytest.approx(0.125, abs=0.035)
    table = nwbfi.preference_map(responses, "trial_type", between=("face", "house")).table
    peak = table.loc[table["contrast_t"].idxmax(), [*"ijk"]].to_numpy()
    assert np.abs(peak - (14, 15, 0)).max() <= 1


def test_the_command_compares_two_halves_of_haxby(haxby, cli, tmp_path):
    bold, tables, mask = haxby
    stored = tmp_path / "halves.nwb"
    later = ["--compare", stored, "--name", "late", "--n-permutations", 24]
    for half, more in [(slice(6), []), (slice(6, 12), later)]:
        given = [word for path in tables[half] for word in ("--events", path)]
        assert cli("voxels", *bold[half], *given, "--mask", mask, "-o", stored, *more).code == 0
    assert nwbfi.load_results(stored)["late_map_repeatability"].table["repeatable"].all()

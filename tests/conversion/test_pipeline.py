import re

import h5py
import numpy as np
import pandas as pd
import pytest
import yaml
from PIL import Image

import nwbfi
from nwbfi.formats.metadata import TEMPLATE, read_metadata

COUNTS = pd.DataFrame({"u1": [1, 2], "u2": [3, 4]})


def test_the_blank_template_names_all_that_is_missing(cli, tmp_path):
    meta = tmp_path / "meta.yaml"
    assert cli("metadata", "-o", meta).code == 0
    assert cli("metadata", "-o", meta).code == 2
    outcome = cli(
        "convert", tmp_path / "never read.nev", "-o", tmp_path / "a.nwb", "--metadata", meta
    )
    missing = set(re.findall(r"(\w+) is missing", outcome.err))
    assert missing == {
        "session_description",
        "session_start_time",
        "subject_id",
        "species",
        "sex",
        "age",
    }
    assert (outcome.code, list(tmp_path.iterdir())) == (2, [meta])


def test_every_example_in_the_template_is_valid(metadata, tmp_path):
    examples = TEMPLATE.read_text().partition("# session_id")[2]
    text = (
        yaml.safe_dump(metadata).replace("'007'", "007")
        + "session_id"
        + re.sub("(?m)^# ", "", examples)
    )
    (path := tmp_path / "meta.yaml").write_text(text)
    stated = read_metadata(path)
    assert stated.subject.subject_id == "007"
    assert stated.arrays[0].map == tmp_path / "array.cmp"
    assert stated.trial_codes.values["choice"].labels == {31: "left", 32: "right"}


@pytest.mark.parametrize(
    ("keys", "subject", "message"),
    [
        ({}, {"species": "monkey"}, "Latin"),
        ({}, {"age": 7}, "P7Y"),
        ({}, {"sex": "x"}, "M, F"),
        ({}, {"subject_id": "a/b"}, "slash"),
        ({}, {"wieght": "9 kg"}, "Did you mean 'weight'"),
        ({"session_start_time": "01/02/2024"}, {}, "year first"),
        ({"session_start_time": "2999-01-01"}, {}, "future"),
        ({"arrays": [{"aera": "V4"}]}, {}, "Did you mean 'area'"),
        ({"trial_codes": {"start": 1, "values": {"a": {"after": 1, "scal": 2}}}}, {}, "'scale'"),
    ],
)
def test_metadata_that_dandi_would_refuse(metadata, keys, subject, message):
    with pytest.raises(nwbfi.InputError, match=message):
        read_metadata(metadata | keys | {"subject": metadata["subject"] | subject})


@pytest.mark.parametrize("text", ["lab: a\nlab: b", "lab: !!python/name:os.getcwd", "a: b: c"])
def test_bad_yaml(tmp_path, text):
    (path := tmp_path / "meta.yaml").write_text(text)
    with pytest.raises(nwbfi.InputError, match="not valid YAML"):
        read_metadata(path)


def test_the_command_never_overwrites_unasked(cli, nev, metadata, tmp_path):
    (meta := tmp_path / "meta.yaml").write_text(yaml.safe_dump(metadata))
    (output := tmp_path / "out.nwb").write_text("precious")
    source = nev([(31, 1, 1)])
    words = ["convert", source, "--metadata", meta, "-o"]
    assert (cli(*words, output).code, output.read_text()) == (2, "precious")
    assert "one of the inputs" in cli(*words, source, "--overwrite").err
    assert "1 unit, 1 spike" in cli(*words, output, "--overwrite").out


def test_a_failure_while_writing_leaves_the_old_file(nsx, metadata, tmp_path, monkeypatch):
    def full(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("nwbfi.conversion.voltage._compressed", full)
    source = nsx([(0, np.zeros((10, 2)))])
    (output := tmp_path / "out.nwb").write_text("precious")
    with pytest.raises(nwbfi.FileError, match="No space"):
        nwbfi.convert(source, output, metadata, overwrite=True)
    assert (set(tmp_path.iterdir()), output.read_text()) == ({source, output}, "precious")


def test_images_and_outlines_are_stored(convert, problems, tmp_path):
    pixels = np.arange(24, dtype=np.uint8).reshape(2, 4, 3)
    Image.fromarray(pixels).save(tmp_path / "face.png")
    (outlines := tmp_path / "shapes.csv").write_text("Shape_ID,X,Y\n1,0,0\n1,1,0\n1,0,1\n")
    path = convert(COUNTS, images=tmp_path, outlines=outlines)
    stored = nwbfi.read(path).tables["processing/stimuli/shape_outlines"]
    assert set(stored[["shape", "x", "y"]].itertuples(index=False)) == {
        (1, 0, 0),
        (1, 1, 0),
        (1, 0, 1),
    }
    with h5py.File(path) as file:
        assert np.array_equal(file["stimulus/templates/images/face"], pixels)
    assert problems(path) == []


@pytest.mark.parametrize(
    ("options", "name"),
    [
        ({"band": (300, 3000)}, "--band"),
        ({"segment": 1}, "--segment"),
        ({"segment_offset": 5}, "--segment-offset"),
        ({"keep_noise": True}, "--keep-noise"),
        ({"raw": False}, "--no-raw"),
        ({"allow_truncated": True}, "--allow-truncated"),
        ({"time_unit": "ms"}, "--time-unit"),
        ({"plot": "clocks.png"}, "--plot"),
    ],
)
def test_an_option_without_effect_is_named(options, name):
    with pytest.warns(nwbfi.NwbfiWarning, match=f"{name} has no effect"):
        nwbfi.convert(COUNTS, None, dry_run=True, **options)


def test_options_with_an_effect_are_not(nev, nsx, recwarn):
    sources = [nev([(31, 1, 255)]), nsx([(0, np.zeros((100, 1)))])]
    trials = pd.DataFrame({"start": [1], "stop": [2]})
    nwbfi.convert(
        sources, None, trials=trials, time_unit="ms", keep_noise=True, raw=False, dry_run=True
    )
    assert not [warning for warning in recwarn if "no effect" in str(warning.message)]

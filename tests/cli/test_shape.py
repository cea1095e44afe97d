import io

import pandas as pd
import pynwb

import nwbfi
from tests.tables import assert_same_table

COLUMNS = ["--shape", "shape", "--rotation", "rotation", "--n-folds", 2]


def test_outlines_come_from_the_file_or_beside_it(cli, tmp_path):
    path, outlines = tmp_path / "shapes.nwb", tmp_path / "outlines.csv"
    nwbfi.write_session(path, nwbfi.simulate_shape_recording(neurons=2, n_repeats=2).session)
    nwbfi.curvature_series().to_table().to_csv(outlines, index=False)
    assert cli("shape", path, *COLUMNS, "--append", "--plot", tmp_path / "a.png").code == 0
    beside = cli("shape", path, *COLUMNS, "--outlines", outlines, "--csv", "-")
    stored = nwbfi.load_results(path)["shape_selectivity"].table
    assert_same_table(pd.read_csv(io.StringIO(beside.out)), stored, atol=1e-4)
    with pynwb.NWBHDF5IO(path) as file:
        result = file.read().processing["nwbfi"]["shape_selectivity"]
        assert result.neurodata_type == "ShapeSelectivity"


def test_mistakes_exit_with_their_cause(cli, recording, tmp_path):
    outcome = cli("shape", recording, "--shape", "signal")
    assert outcome.code == 2 and "--outlines" in outcome.err
    (tmp_path / "knot.csv").write_text("shape,x,y\nbow,0,0\nbow,1,1\nbow,1,0\nbow,0,1\n")
    outcome = cli("shape-features", tmp_path / "knot.csv")
    assert outcome.code == 2 and "'bow' crosses itself" in outcome.err

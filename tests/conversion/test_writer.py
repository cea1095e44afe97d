import numpy as np
import pandas as pd
import pynwb
import pytest

import nwbfi
from tests.tables import assert_same_table


def test_a_session_reads_back_as_it_was_written(simulated, recording):
    session = nwbfi.read(recording)
    assert pynwb.validate(path=recording) == []
    assert_same_table(session.units, simulated.session.units, check_like=True)
    for name, table in simulated.session.intervals.items():
        assert_same_table(session.intervals[name], table)
    assert np.array_equal(session.spike_times(12), simulated.session.spike_times(12))


def test_an_existing_file_is_kept_unless_asked(simulated, tmp_path):
    (path := tmp_path / "taken.nwb").write_text("precious")
    with pytest.raises(nwbfi.FileError, match="already exists"):
        nwbfi.write_session(path, simulated.session)
    assert path.read_text() == "precious"


def test_missing_metadata_is_named_and_leaves_no_file(tmp_path):
    session = nwbfi.Session.from_spikes(
        [[0.5]], pd.DataFrame({"start_time": [0], "stop_time": [1]})
    )
    with pytest.raises(nwbfi.InputError, match="session_start_time"):
        nwbfi.write_session(tmp_path / "new.nwb", session, {"session_description": "A test"})
    assert not list(tmp_path.iterdir())

"""A streamed series fetches the chunks that its windows and units need, and not the rest."""

import numpy as np
import pandas as pd
import pytest

import nwbfi
from tests.series.files import bare_file


@pytest.mark.parametrize("chunks", [(500, 50), None])
def test_only_the_needed_part_is_fetched(archive, no_cache, tmp_path, chunks):
    data = np.random.default_rng(0).standard_normal((20_000, 400), np.float32)  # 32 MB
    path = bare_file(tmp_path / "a.nwb", "dff", data, "dF/F", rate=100.0, chunks=chunks)
    start = np.array([20.0, 90.0, 171.0])
    trials = pd.DataFrame({"start_time": start, "stop_time": start + 2})
    session = nwbfi.read(archive.add("sub-a/sub-a_ophys.nwb", path), series="dff", trials=trials)
    before = sum(archive.fetched())
    responses = session.responses(units="unit_id in [3, 260]")
    wanted = [data[a : a + 200, [3, 260]].mean(axis=0, dtype=float) for a in (2000, 9000, 17100)]
    np.testing.assert_allclose(responses.values[:, :, 0], wanted)
    needed = 4 * (6 * 500 * 50 if chunks else 3 * 200 * 400)
    assert sum(archive.fetched()) - before < needed + 1_500_000

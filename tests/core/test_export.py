import io

import numpy as np
import pandas as pd
import pytest

from nwbfi.core import export


@pytest.mark.parametrize("name", ["long.csv", "long.csv.zip", None])
def test_a_long_table_reads_back_exactly(name, tmp_path, monkeypatch):
    monkeypatch.setattr(export, "_ROWS_AT_ONCE", 7)
    rng = np.random.default_rng(0)
    odd = [np.nan, np.inf, -np.inf, 0.0, 5e-324, 1e16, 3.0, np.nan]
    values = np.r_[odd, rng.normal(size=42) * 10.0 ** rng.integers(-30, 30, 42)]
    table = pd.DataFrame({"id": range(50), "value": values, "text": ['a,"b', "NaN!"] * 25})
    target = tmp_path / name if name else io.StringIO()
    export.write_csv(table.set_axis([0] * 50), target)
    source = target if name else io.StringIO(target.getvalue())
    assert pd.read_csv(source, converters={"value": lambda cell: float(cell or "nan")}).equals(
        table
    )

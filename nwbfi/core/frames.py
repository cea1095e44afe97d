"""What pandas 3 does by itself, spelled so that pandas 2 does the same."""

from typing import TypeVar

import numpy as np
import pandas as pd

TEXT = pd.StringDtype(na_value=np.nan)
"""The type of a column of text. In pandas 2, "str" would turn a missing value into a word."""

_COPIES_ON_WRITE = not pd.__version__.startswith("2.")
_Table = TypeVar("_Table", pd.DataFrame, pd.Series)


def own_copy(table: _Table) -> _Table:
    """Return a copy that can be edited without changing the original, as cheaply as possible."""
    return table.copy(deep=not _COPIES_ON_WRITE)

"""Building a tidy table from arrays and the labels of their axes."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from nwbfi.core.errors import InputError
from nwbfi.core.limits import MAX_ROWS, check_size


def tidy(axes: Sequence[pd.DataFrame | pd.Index], values: Mapping[str, ArrayLike]) -> pd.DataFrame:
    """Make a row per combination of the axes' rows, the last axis changing fastest.

    Each axis is a table of labels, or a named index. Each of `values` broadcasts to the axes'
    lengths.
    """
    labels = [axis.to_frame(index=False) if isinstance(axis, pd.Index) else axis for axis in axes]
    shape = tuple(len(axis) for axis in labels)
    check_size("Ask for fewer units, conditions or bins.", MAX_ROWS, rows=int(np.prod(shape)))
    columns = {}
    for axis, rows in zip(labels, np.indices(shape, sparse=True), strict=True):
        for name in axis.columns:
            if name in columns or name in values:
                raise InputError(
                    f"The result needs the name {name!r} for a column of its own. Copy that trial "
                    f"column to another name: responses.trials['new'] = responses.trials[{name!r}]."
                )
            columns[name] = axis[name].array.take(np.broadcast_to(rows, shape).ravel())
    columns |= {name: np.broadcast_to(array, shape).ravel() for name, array in values.items()}
    return pd.DataFrame(columns)

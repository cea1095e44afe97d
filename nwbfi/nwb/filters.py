"""HDF5's optional compression filters, such as Zstandard, Blosc and LZ4."""

import importlib
from contextlib import suppress
from functools import cache


@cache
def load_filters() -> None:
    """Register the filters of hdf5plugin with h5py, if that package is installed."""
    with suppress(ImportError):
        importlib.import_module("hdf5plugin")

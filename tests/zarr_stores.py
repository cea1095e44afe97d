"""Writing a Zarr store with either version of the library."""

import pytest
import zarr


def zarr_group(path, version):
    """An empty store in this version of the format. Fill it with ``group[name] = array``."""
    if not zarr.__version__.startswith("2."):
        return zarr.open_group(path, mode="w", zarr_format=version)
    if version == 3:
        pytest.skip("zarr 2 cannot write Zarr's format 3")
    return zarr.open_group(path, mode="w")

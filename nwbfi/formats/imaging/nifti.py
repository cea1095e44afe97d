"""NIfTI images: opening them, checking their grids and timing, and writing maps."""

import gzip
import os
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from nwbfi.core.arguments import checked
from nwbfi.core.columns import Array
from nwbfi.core.errors import FileError, InputError, require, warn
from nwbfi.core.export import write_csv
from nwbfi.core.result import Result
from nwbfi.nwb.transaction import creating

_SAME_PLACE = 1e-3  # mm, in any element of two affines
_SECONDS = {"sec": 1.0, "msec": 1e-3, "usec": 1e-6, "unknown": 1.0}
_LONGEST_TR = 30.0
_PLACES = ["unit_id", "i", "j", "k", "x", "y", "z"]


@contextmanager
def reading_nifti(path: Path) -> Iterator[None]:
    """Explain whatever goes wrong with an image's bytes."""
    images, headers = (
        require(f"nibabel.{n}", "fmri") for n in ("filebasedimages", "spatialimages")
    )
    try:
        yield
    except (
        OSError,
        EOFError,
        ValueError,
        zlib.error,
        images.ImageFileError,
        headers.HeaderDataError,
    ) as error:
        raise FileError(
            f"{path} cannot be read as a NIfTI image; it may be cut short or of another kind "
            f"({str(error).splitlines()[0]})."
        ) from None


def open_nifti(path: Path) -> Any:
    """Read an image's header. Its voxels stay on disk."""
    nibabel = require("nibabel", "fmri")
    if not path.is_file():
        raise FileError(f"There is no file {path}.")
    with reading_nifti(path):
        image = nibabel.load(path, keep_file_open=True)
    if not isinstance(image, nibabel.Nifti1Pair):
        raise FileError(f"{path} is not a NIfTI volume. Convert it to .nii or .nii.gz.")
    return image


def check_grid(image: Any, path: Path, reference: Any, reference_path: Path) -> None:
    """Refuse an image whose voxels are not those of the reference."""
    difference = np.abs(image.affine - reference.affine).max()
    if image.shape[:3] != reference.shape[:3]:
        cause = f"it has {image.shape[:3]} voxels, against {reference.shape[:3]}"
    elif difference > _SAME_PLACE:
        cause = f"their affines differ by up to {difference:.3g} mm"
    else:
        return
    raise InputError(
        f"{path} is not on the grid of {reference_path}: {cause}. Resample it onto that grid, "
        "for instance with nilearn.image.resample_to_img."
    )


def repetition_time_of(image: Any, path: Path, seconds: float | None) -> float:
    """Return the seconds between volumes: as the user or a sidecar states, or as in the header."""
    step, unit = float(image.header.get_zooms()[3]), image.header.get_xyzt_units()[1]
    # With no unit, 1 is what programs write when they do not know.
    header = None if (step, unit) == (1, "unknown") else step * _SECONDS.get(unit, 0) or None
    if seconds is None and header is None:
        raise InputError(
            f"{path} does not say its repetition time, and has no .json sidecar that does. Give it "
            "in seconds with --tr (repetition_time= in Python)."
        )
    if seconds is not None and header is not None and abs(seconds - header) > 1e-3:
        warn(
            f"Using a repetition time of {seconds:g} s, although a run's header says {header:g} s."
        )
    chosen = round(header, 6) if seconds is None and header is not None else seconds
    if chosen is None or not 0 < chosen <= _LONGEST_TR:
        raise InputError(
            f"A repetition time of {chosen:g} s for {path} is not plausible. Give it in seconds "
            "with --tr (repetition_time= in Python)."
        )
    return chosen


@checked
def write_maps(
    folder: str | os.PathLike[str], result: Result, *, overwrite: bool = False
) -> list[Path]:
    """Write each column of a result that has a row per voxel as a NIfTI map, on the runs' grid.

    A map is named ``<kind>_<column>.nii.gz``, and is NaN where no voxel was analysed. Labels are
    numbered from 1, and listed in a CSV file of the same name. A `preference_map` also gives
    ``profiles``, with a volume for each stimulus, listed likewise.

    Parameters
    ----------
    folder : str or Path
        Created if need be.
    result : Result
        From `preference_map` or `tuning_templates`, on responses from `read_bold`.
    overwrite : bool
        Replace maps of the same names. Otherwise nothing is written if one exists.

    Returns
    -------
    list of Path
        The files written.

    Examples
    --------
    >>> import tempfile, nwbfi
    >>> voxels = nwbfi.simulate_columns((12, 12, 1))
    >>> found = nwbfi.preference_map(voxels, "disparity")
    >>> written = nwbfi.write_maps(tempfile.mkdtemp(), found)
    >>> "preference_map_preferred.nii.gz" in [path.name for path in written]
    True
    """
    nibabel = require("nibabel", "fmri")
    table, source = result.table, result.provenance.source
    if not ({"i", "j", "k"} <= set(table) and "affine" in source):
        raise InputError(
            f"This {result.kind} has no voxels to map. Use preference_map or tuning_templates, on "
            "responses from read_bold."
        )
    maps: dict[str, tuple[Array, Any]] = {}
    for name, values in table.drop(columns=_PLACES, errors="ignore").items():
        maps[str(name)] = values.to_numpy(), None
        if not pd.api.types.is_numeric_dtype(values):
            every = result.tables["conditions"]["condition"] if name == "preferred" else values
            labels = pd.Index(sorted(set(every)))
            maps[str(name)] = labels.get_indexer(values) + 1, labels
    if "profiles" in result.arrays:
        maps["profiles"] = result.arrays["profiles"].T, result.tables["conditions"]["condition"]
    folder, written = Path(folder).expanduser(), []
    if folder.exists() and not folder.is_dir():
        raise FileError(f"{folder} is a file. Name a folder for the maps.")
    folder.mkdir(parents=True, exist_ok=True)
    with ExitStack() as files:  # no map appears until all are complete
        for name, (values, labels) in maps.items():
            volume = np.full((*source["shape"], *values.shape[1:]), np.nan, np.float32)
            volume[table["i"], table["j"], table["k"]] = values
            image = nibabel.Nifti1Image(volume, np.array(source["affine"]))
            image.set_sform(image.affine, source.get("space_code") or "aligned")
            image.header.set_xyzt_units("mm")
            written.append(folder / f"{result.kind}_{name}.nii.gz")
            packed = gzip.compress(image.to_bytes(), compresslevel=1, mtime=0)
            files.enter_context(creating(written[-1], overwrite, "overwrite=True")).write_bytes(
                packed
            )
            if labels is not None:
                written.append(folder / f"{result.kind}_{name}.csv")
                key = pd.DataFrame({"number": np.arange(1, len(labels) + 1), "label": list(labels)})
                write_csv(
                    key, files.enter_context(creating(written[-1], overwrite, "overwrite=True"))
                )
    return written

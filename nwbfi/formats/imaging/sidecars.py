"""A run's BIDS sidecars, and the time of each of its volumes."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from nwbfi.core.columns import Array
from nwbfi.core.errors import FileError, InputError, warn

_DEEPEST = 4  # folders above a run: func, session, subject and the data set's own


def _entities(path: Path) -> set[str]:
    return set(path.name.removesuffix(".gz").rpartition(".")[0].split("_"))


def _applicable(run: Path) -> list[Path]:
    """Return the sidecars that a run inherits from, the most general first, and then its own."""
    own = run.with_name(run.name.removesuffix(".gz")).with_suffix(".json")
    folders = list(run.absolute().parents[:_DEEPEST])
    roots = [
        k for k, folder in enumerate(folders) if (folder / "dataset_description.json").is_file()
    ]
    inherited = [
        path
        for folder in (folders[roots[0] :: -1] if roots else [])
        for path in sorted(folder.glob("*bold.json"), key=lambda path: len(_entities(path)))
        if _entities(path) <= _entities(run)
    ]
    return [*inherited, own] if own.is_file() else inherited


def sidecar_of(run: Path) -> dict[str, Any]:
    """Return the timing that a run's sidecars give, as numbers. The nearest sidecar counts."""
    timing: dict[str, Any] = {}
    for path in _applicable(run):
        field = "RepetitionTime"
        try:
            stated = {
                k: v for k, v in json.loads(path.read_bytes()).items() if v not in (None, "n/a")
            }
            for field in sorted({"RepetitionTime", "StartTime", "VolumeTiming"} & stated.keys()):
                value = stated[field]
                timing[field] = np.array(value, float) if field == "VolumeTiming" else float(value)
            if "SliceTimingCorrected" in stated:
                timing["SliceTimingCorrected"] = stated["SliceTimingCorrected"] is True
        except (ValueError, TypeError, AttributeError) as error:
            raise FileError(
                f"{path} gives no usable {field} ({error}). Correct it, or remove it and use --tr."
            ) from None
    return timing


def listed_times(run: Path, timing: dict[str, Any], n_volumes: int) -> Array:
    """Return the times of a sparse run's volumes, which its sidecar lists."""
    times = timing["VolumeTiming"]
    if times.shape != (n_volumes,) or not (np.diff(times) > 0).all():
        raise InputError(
            f"The VolumeTiming of {run} must list {n_volumes} increasing times, one for each "
            f"volume; it has {times.size}. Correct the sidecar, or give --tr."
        )
    return times


def start_of(run: Path, timing: dict[str, Any], given: float | None, step: float) -> float:
    """Return the time that the first volume stands for, on the events' clock."""
    start = timing.get("StartTime") if given is None else given
    if start is None and timing.get("SliceTimingCorrected"):
        warn(
            f"The sidecar of {run.name} says that slice times were corrected, but not to which "
            f"time, so 0 is used. For the middle slice, give --start-time {step / 2:g}."
        )
    if not np.isfinite(start or 0):
        raise InputError(f"The start time of {run} must be a number of seconds; got {start}.")
    return start or 0.0

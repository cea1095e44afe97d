"""Preprocessed fMRI runs, their BIDS events and a mask, read into Responses."""

import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd

from nwbfi.analysis.maps import glm
from nwbfi.core.checks.registry import skipped, tagged
from nwbfi.core.checks.series import unsettled_volumes
from nwbfi.core.columns import Array, decode, levels, names_of, numeric_column
from nwbfi.core.errors import InputError, check_choice, collecting, listing, plural, show, unknown
from nwbfi.core.limits import check_count, check_size
from nwbfi.core.progress import progress
from nwbfi.core.responses import Responses, noted, with_notes, with_origin
from nwbfi.formats.imaging.nifti import check_grid, open_nifti, reading_nifti, repetition_time_of
from nwbfi.formats.imaging.sidecars import listed_times, sidecar_of, start_of
from nwbfi.formats.tables.user_tables import read_user_table
from nwbfi.numerics.resampling import batches

PathLike = str | os.PathLike[str]


def read_bold(
    bold: PathLike | Sequence[PathLike],
    events: PathLike | Sequence[PathLike],
    mask: PathLike,
    *,
    stimulus: str = "trial_type",
    rest: str | Sequence[str] | None = None,
    roi: int | None = None,
    repetition_time: float | None = None,
    per: Literal["condition", "event"] = "condition",
    hrf: Literal["glover", "spm"] = "glover",
    high_pass: float | None = None,
    percent: bool = True,
    start_time: float | None = None,
    drop_volumes: int | None = None,
) -> Responses:
    """Estimate each voxel's response to each condition in each run, by a general linear model.

    Each run is fitted alone, by least squares, with the events convolved with a haemodynamic
    response, a drift and a constant. A weight is the peak of the response to one event of the
    median duration, as a percentage of the voxel's mean in that run.

    Parameters
    ----------
    bold : path or sequence of paths
        4-D NIfTI runs on one grid, already corrected for motion.
    events : path or sequence of paths
        A table for each run, in the same order, with ``onset`` and ``duration`` in seconds.
    mask : path
        A NIfTI image on the same grid, not zero at the voxels to use.
    stimulus : str
        The events' column that holds the condition, as numbers or labels.
    rest : str or sequence of str, optional
        Conditions that are the baseline, such as ``"fixation"``, and so are not modelled.
    roi : int, optional
        Use only the voxels where the mask has this value.
    repetition_time : float, optional
        Seconds between volumes. Default: from each run's BIDS sidecars, or else its header.
    per : {"condition", "event"}
        One weight for each condition in a run, or for each event.
    hrf : {"glover", "spm"}
        The haemodynamic response, as nilearn defines it.
    high_pass : float, optional
        Model drift with the cosines slower than this, in Hz. Default: a straight line.
    percent : bool
        False keeps the images' own units, for runs whose mean has been removed.
    start_time : float, optional
        The time of the first volume on the events' clock, in seconds. Default: the sidecar's
        ``StartTime``, as after slice-time correction, or else 0.
    drop_volumes : int, optional
        Leave this many volumes at the start of each run out of the fit; the events keep their
        times. Default: those in which the signal has not settled.

    Returns
    -------
    Responses
        Trials have ``run`` (from 1) and the `stimulus` column. Units are voxels, with the indices
        ``i``, ``j``, ``k`` and the position ``x``, ``y``, ``z`` in mm, and the raw ``mean_signal``,
        which is low at large veins. Voxels without a usable signal in some run are dropped and
        logged. ``source`` has the ``affine`` and ``shape``.

    Examples
    --------
    >>> import tempfile, nibabel, numpy as np, pandas as pd, nwbfi
    >>> bold, events, mask = (tempfile.mkdtemp() + name for name in ("/r.nii", "/e.tsv", "/m.nii"))
    >>> noise = np.random.default_rng(0).normal(100, 1, (3, 3, 1, 40))  # a simulated run
    >>> nibabel.save(nibabel.Nifti1Image(noise, np.eye(4)), bold)
    >>> nibabel.save(nibabel.Nifti1Image(np.ones((3, 3, 1)), np.eye(4)), mask)
    >>> blocks = pd.DataFrame({"onset": [10, 45], "duration": 15, "trial_type": ["near", "far"]})
    >>> blocks.to_csv(events, sep="\\t", index=False)
    >>> nwbfi.read_bold(bold, events, mask, repetition_time=2).values.shape
    (2, 9, 1)
    """
    check_choice("per", per, ["condition", "event"])
    check_choice("hrf", hrf, glm.HRFS)
    if stimulus in ("run", "onset") or not (high_pass is None or 0 < high_pass < np.inf):
        raise InputError("high_pass must be above zero, and stimulus neither 'run' nor 'onset'.")
    runs, tables, mask = _paths(bold), _paths(events), _paths(mask)[0]
    if not runs or len(runs) != len(tables):
        raise InputError(
            f"Got {plural(len(runs), 'run')} and {plural(len(tables), 'events table')}. Give "
            "--events once for each run, in the runs' order."
        )
    if len({run.resolve() for run in runs}) < len(runs):
        raise InputError("A run is given twice, which would defeat cross-validation. Remove one.")
    images = [open_nifti(run) for run in runs]
    for image, run in zip(images, runs, strict=True):
        if image.ndim != 4 or image.shape[3] < 4:
            raise InputError(f"{run} has the shape {image.shape}; a run is a series of volumes.")
        check_grid(image, run, images[0], runs[0])
    inside = _mask(mask, roi, images[0], runs[0])
    if drop_volumes is not None:
        check_count("drop_volumes", drop_volumes, most=min(image.shape[3] for image in images) - 4)
    with collecting() as said:
        times = [
            _times(*each, repetition_time, start_time) for each in zip(images, runs, strict=True)
        ]
    steps = [round(float(np.median(np.diff(one))), 9) for one in times]
    read = [
        _events(*each, stimulus, names_of(rest)) for each in zip(tables, runs, times, strict=True)
    ]
    shown, notes = _modelled(read, stimulus, names_of(rest))
    notes += _mispaired(runs, tables)
    check_size("Use a smaller mask.", voxels=inside.sum(), volumes=max(map(len, times)))

    height = glm.event_height(shown["duration"].median(), hrf)
    unsettled: dict[str, tuple[int, float]] = {}
    brightness = np.zeros(inside.sum())
    weights, trials, dead = [], [], np.zeros(inside.sum(), bool)
    with progress("Runs", len(runs)) as advance:
        for number, (image, run) in enumerate(zip(images, runs, strict=True)):
            own = shown[shown["run"] == number + 1]
            if own.empty:
                raise InputError(f"{tables[number]} has no event with a {stimulus} to model.")
            codes = levels(own, stimulus).codes if per == "condition" else np.arange(len(own))
            series = _series(image, run, inside)
            first, excess = unsettled_volumes(series) if drop_volumes is None else (drop_volumes, 0)
            if excess:
                unsettled[run.name] = first, excess
            timing = (
                own["onset"].to_numpy(),
                own["duration"].to_numpy(),
                codes,
                times[number][first:],
            )
            try:
                design = glm.design_matrix(*timing, hrf, high_pass)
            except InputError as error:
                raise InputError(f"{tables[number]}: {error}") from None
            brightness += np.nan_to_num(series[first:], posinf=0, neginf=0).mean(axis=0) / len(runs)
            series, unusable = _scaled(series[first:], run, percent)
            weights.append(height * glm.condition_weights(series, design, codes.max() + 1))
            trials.append(own.iloc[np.unique(codes, return_index=True)[1]])
            dead |= unusable
            advance(1)

    index, affine = np.argwhere(inside), images[0].affine
    units = pd.DataFrame(dict(zip("ijk", index.T, strict=True)))
    units[["x", "y", "z"]] = index @ affine[:3, :3].T + affine[:3, 3]
    units["mean_signal"] = brightness
    kept = ["run", stimulus] if per == "condition" else list(shown.columns)
    table = pd.concat(trials, ignore_index=True)[kept]
    responses = Responses(
        np.concatenate(weights), table, units, value_unit="%" if percent else "a.u."
    )
    responses.source = {
        "bold": [str(run.absolute()) for run in runs],
        "events": [str(path.absolute()) for path in tables],
        "mask": str(mask.absolute()),
        "affine": affine.tolist(),
        "shape": list(inside.shape),
        "space_code": int(images[0].header["sform_code"] or images[0].header["qform_code"]),
    }
    responses.parameters = {"stimulus": stimulus, "rest": rest, "roi": roi, "per": per, "hrf": hrf}
    responses.parameters |= {"repetition_time": steps, "high_pass": high_pass, "percent": percent}
    responses.parameters["start_time"] = [float(one[0]) for one in times]
    responses.parameters["drop_volumes"] = drop_volumes
    responses.parameters["method"] = (
        f"Each run was fitted with a general linear model, with a regressor for each {per} ({hrf}"
        " haemodynamic response) and"
        f" {f'cosines below {high_pass:g} Hz' if high_pass else 'a line'} for drift."
    )
    if dead.any():
        responses = responses.drop_units(dead, "no usable signal in some run")
        notes.append(f"Left out {plural(dead.sum(), 'voxel')} with no usable signal in some run.")
    if skipped():
        responses.parameters["skip_checks"] = skipped()
    responses = with_notes(responses, said)
    for note in [*notes, *_unsettled(unsettled)]:
        responses = noted(responses, note)
    given = {
        "bold": runs,
        "events": tables,
        "mask": mask,
        "stimulus": stimulus,
        "rest": rest,
        "roi": roi,
        "repetition_time": repetition_time,
        "per": per,
        "hrf": hrf,
        "high_pass": high_pass,
        "percent": percent,
        "start_time": start_time,
        "drop_volumes": drop_volumes,
    }
    return with_origin(responses, "read_bold", given)


def _paths(given: PathLike | Sequence[PathLike]) -> list[Path]:
    several = [given] if isinstance(given, str | os.PathLike) or hasattr(given, "affine") else given
    paths: list[Any] = list(several)
    if not all(isinstance(path, str | os.PathLike) for path in paths):
        raise InputError("Runs, events and the mask are given by their paths. Save them first.")
    return [Path(path).expanduser() for path in paths]


def _times(image: Any, run: Path, step: float | None, start: float | None) -> Array:
    """Return the time of each volume on the events' clock."""
    timing = sidecar_of(run)
    if step is None and "VolumeTiming" in timing:
        times = listed_times(run, timing, image.shape[3])
    else:
        step = repetition_time_of(
            image, run, timing.get("RepetitionTime") if step is None else step
        )
        times = step * np.arange(image.shape[3])
    return times + start_of(run, timing, start, times[1] - times[0])


def _unsettled(found: dict[str, tuple[int, float]]) -> list[str]:
    if not found:
        return []
    most, excess = (
        max(count for count, _ in found.values()),
        max(found.values(), key=lambda one: abs(one[1]))[1],
    )
    return [
        tagged(
            "first_volumes",
            f"The first volumes of {listing(found, 4)} are up to {abs(excess):.0%} too "
            f"{'bright' if excess > 0 else 'dark'}, as before the signal has settled. Up to "
            f"{plural(most, 'volume')} were left out of the fit; choose otherwise as in "
            f"--drop-volumes {most}, or keep all with 0.",
        )
    ]


def _mispaired(runs: list[Path], tables: list[Path]) -> list[str]:
    """Warn of a run whose name has another run number than that of its events."""
    for pair in zip(runs, tables, strict=True):
        numbers = [re.search(r"run[-_]?0*(\d+)", path.name) for path in pair]
        if numbers[0] and numbers[1] and numbers[0][1] != numbers[1][1]:
            return [f"{pair[0].name} is paired with {pair[1].name}. Check the order of --events."]
    return []


def _mask(path: Path, roi: int | None, run: Any, run_path: Path) -> Array:
    image = open_nifti(path)
    check_grid(image, path, run, run_path)
    if np.prod(image.shape[3:]) > 1:
        raise InputError(f"The mask {path} has the shape {image.shape}. Give a single volume.")
    with reading_nifti(path):
        values = np.nan_to_num(image.get_fdata()).reshape(image.shape[:3])
    if roi is not None and roi not in values:
        raise unknown(f"region in {path} with the value", roi, np.unique(values[values != 0]))
    inside = values != 0 if roi is None else values == roi
    if not inside.any():
        raise InputError(f"The mask {path} is zero everywhere, so there is no voxel to analyse.")
    return inside


def _events(path: Path, run: Path, times: Array, stimulus: str, rest: list[str]) -> pd.DataFrame:
    """Read a run's events. The last may outlast the run by under one volume, as blocks often do."""
    table = read_user_table(path, ["onset", "duration", stimulus])
    try:
        onset, duration = (numeric_column(table, name, "events") for name in ("onset", "duration"))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    step, needed = times[-1] - times[-2], table[stimulus].notna().to_numpy()
    # BIDS allows n/a for either time, which does no harm where an event is not modelled.
    resting = table[stimulus].map(show).str.strip("'").isin([str(one) for one in rest]).to_numpy()
    if (bad := needed & ~resting & ~(np.isfinite(onset) & (duration >= 0) & (onset >= -24))).any():
        raise InputError(
            f"{path}: event {listing(np.flatnonzero(bad) + 1)} needs an onset of -24 s or later and"
            " a duration of zero or more, in seconds. Correct it, or name it with --rest."
        )
    end = times[-1] + step
    if (late := needed & ((onset >= end) | (onset + duration >= end + step))).any():
        raise InputError(
            f"{path} has {plural(late.sum(), 'event')} past the end of {run.name}: they last until"
            f" {(onset + duration)[late].max():g} s, and the run ends at {end:g} s ({len(times)}"
            f" volumes of {step:g} s). Check that the times are in seconds, that the table belongs"
            " to this run, and the repetition time."
        )
    return table.assign(onset=onset, duration=duration)


def _modelled(
    tables: list[pd.DataFrame], stimulus: str, rest: list[str]
) -> tuple[pd.DataFrame, list[str]]:
    """Join the runs' events, without rest; then the stimulus may turn out to be numbers."""
    runs = [table.assign(run=number) for number, table in enumerate(tables, 1)]
    events, notes = pd.concat(runs, ignore_index=True), []
    found = levels(events, stimulus)
    if missing := int((found.codes < 0).sum()):
        notes.append(f"Counted as rest: {plural(missing, 'event')} with no {stimulus}.")
    events = events[~np.isin(found.codes, [-1, *map(found.find, rest)])]
    if events.empty:
        raise InputError(f"No event is left to model: each is rest, or has no {stimulus}.")
    if not pd.api.types.is_numeric_dtype(events[stimulus]):
        events = events.assign(**{stimulus: decode(events[stimulus].to_numpy(object))})
    return events, notes


def _series(image: Any, path: Path, inside: Array) -> Array:
    """Read volumes x voxels, a few volumes at a time."""
    with reading_nifti(path):
        parts = batches(image.shape[3], inside.size, 20_000_000)
        series = np.concatenate([image.dataobj[..., part][inside].T for part in parts], dtype=float)
    series[:, ~np.isfinite(series).all(axis=0)] = 0
    return series


def _scaled(series: Array, path: Path, percent: bool) -> tuple[Array, Array]:
    """Turn a run into percent of each voxel's mean, if asked; say which voxels are of no use."""
    mean, sd = series.mean(axis=0), series.std(axis=0)
    dead = np.ptp(series, axis=0) == 0
    if not percent:
        return series, dead
    faint = ~dead & (mean <= sd)
    if faint.sum() > (~dead).sum() / 2:
        raise InputError(
            f"The voxels of {path} vary about zero, so a percentage of their mean is meaningless. "
            "Use runs whose mean was kept, or pass --no-percent (percent=False in Python)."
        )
    series *= 100 / np.where(dead | faint, np.inf, mean)
    return series, dead | faint

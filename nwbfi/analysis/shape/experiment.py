"""From trials to what the shape models see: a mean rate for each site and stimulus, and folds."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from nwbfi.analysis.shape import curvature, reliability
from nwbfi.analysis.shape.conventions import Convention, check_coding, check_sense
from nwbfi.analysis.shape.shapes import Shapes, as_shapes, name_of, settings_of
from nwbfi.analysis.shape.stimuli import Stimuli, rotated
from nwbfi.core.columns import Array, levels, numeric_column
from nwbfi.core.errors import InputError, listing, plural, show, unknown
from nwbfi.core.limits import check_count, check_size
from nwbfi.core.responses import Responses, labelled, noted
from nwbfi.numerics.folds import held_out
from nwbfi.numerics.moments import group_moments, ratio
from nwbfi.numerics.resampling import generator

LEAST_TRAINING = curvature.N_PARAMETERS + 2
_NO_VALUE = ("", "nan")


class Experiment(NamedTuple):
    """The selected sites' responses to the stimuli."""

    responses: Responses  # the trials and units used, blanks included
    shapes: Shapes
    stimuli: Stimuli
    codes: Array  # each trial's stimulus, or -1 for a blank
    image: Array  # equal for stimuli that look the same
    folds: Array  # whether each fold holds out each stimulus
    rates: Array  # units x stimuli; NaN where a unit never saw the stimulus
    sites: pd.DataFrame  # a row per unit
    parameters: dict[str, Any]


def prepare(
    responses: Responses,
    shape: str,
    outlines: Any,
    rotation: str | None,
    blank: object,
    min_reliability: float | None,
    n_folds: int,
    seed: int,
    convention: Convention,
) -> Experiment:
    """Match trials to shapes, deal the folds, and keep the sites that can be modelled."""
    shapes = as_shapes(outlines)
    used, stimuli, codes = _match(
        labelled(responses).whole_window(), shape, shapes, rotation, blank, convention
    )
    image = stimuli.distinct()
    n_images = int(image.max()) + 1
    if n_images - -(-n_images // check_count("n_folds", n_folds, least=2)) < LEAST_TRAINING:
        raise InputError(
            f"The trials show {plural(n_images, 'distinct image')}, but each of {n_folds} folds "
            f"needs {LEAST_TRAINING} to train on. Use more shapes, more folds, or --rotation."
        )
    folds = held_out(generator(seed, 0), n_images, n_folds)[:, image]

    trials, shown = used.rates[:, :, 0], codes >= 0
    moments = group_moments(trials, codes, len(image))
    rates, seen = moments.mean.T, moments.n.T > 0
    sites = pd.DataFrame(
        {
            "unit_id": used.units.index,
            "reliability": reliability.split_half(generator(seed, 1), trials[shown], codes[shown]),
            "noise_ceiling": reliability.noise_ceiling(moments),
            "n_stimuli": seen.sum(axis=1),
            "n_trials": moments.n.sum(axis=0),
            "mean_rate": ratio(np.nansum(rates, axis=1), seen.sum(axis=1)),
        }
    )
    if not shown.all():
        sites["baseline"] = group_moments(trials, np.where(shown, -1, 0), 1).mean[0]
    few = (seen.astype(int) @ ~folds.T).min(axis=1) < LEAST_TRAINING
    spread = np.fmax.reduce(rates, axis=1) - np.fmin.reduce(rates, axis=1)
    flat = spread <= 1e-12 * sites["mean_rate"].abs().to_numpy()
    reasons = {"observed for too few stimuli": few, "the same response to every stimulus": flat}
    if min_reliability is not None:
        reason = f"split-half reliability below {min_reliability:g}"
        reasons[reason] = _unreliable(sites["reliability"], min_reliability)
    for reason, mask in reasons.items():
        used = used.drop_units(used.units.index.isin(sites["unit_id"][mask]), reason)
    kept = sites["unit_id"].isin(used.units.index).to_numpy()
    sites = sites[kept].reset_index(drop=True)
    if len(once := sites["unit_id"][sites["reliability"].isna()]):
        used = noted(used, f"Too few stimuli repeat to measure reliability: unit {listing(once)}.")
    check_sense(shapes, stimuli, rates[kept], convention)
    parameters = {"blank": blank, "min_reliability": min_reliability, **settings_of(shapes)}
    return Experiment(used, shapes, stimuli, codes, image, folds, rates[kept], sites, parameters)


def _unreliable(measured: pd.Series, least: float) -> Array:
    if measured.isna().all():
        raise InputError("Reliability needs repeated stimuli. Leave out --min-reliability.")
    if not (measured >= least).any():
        raise InputError(
            f"No unit has a split-half reliability of {least:g}; the highest is "
            f"{measured.max():.3f}. Lower --min-reliability, or check the window."
        )
    return ~(measured >= least).to_numpy()


def _match(
    responses: Responses,
    shape: str,
    shapes: Shapes,
    rotation: str | None,
    blank: object,
    convention: Convention,
) -> tuple[Responses, Stimuli, Array]:
    """Return the trials that are a stimulus or a blank, the stimuli, and each trial's stimulus."""
    found = levels(responses.trials, shape)
    names = np.array([*map(name_of, found.values), ""], dtype=object)[found.codes]
    is_blank = _blanks(names, blank, shapes, shape)
    ids = responses.trials.index
    place = pd.Index(shapes.names).get_indexer(pd.Index(names))
    if (absent := (place < 0) & (names != "") & ~is_blank).any():
        raise InputError(
            f"There is no outline for {shape!r} equal to {listing(pd.unique(names[absent]), 6)}, "
            f"shown on trial {listing(ids[absent], 6)}. The outlines are {listing(shapes, 8)}. Add "
            "the outline, name a blank with --blank, or leave those trials out with --where."
        )
    turn: Array = np.zeros(len(ids))
    if rotation is not None:
        turn = numeric_column(responses.trials, rotation)
        turn = (
            np.round(convention.degrees(np.where(np.isfinite(turn) & ~is_blank, turn, np.nan)), 4)
            % 360
        )
    shown = (place >= 0) & ~is_blank & ~np.isnan(turn)
    if not shown.any():
        raise InputError(
            f"No trial shows a shape: check {listing(filter(None, [shape, rotation]))}."
        )
    for name, gap in [(shape, names == ""), (rotation, np.isnan(turn))]:
        if (lost := ids[gap & ~is_blank]).size:
            reason = f"no value in {name!r}"
            responses = responses.drop_trials(responses.trials.index.isin(lost), reason)
            responses = noted(
                responses,
                f"Left out for {reason}: trial {listing(lost)}."
                + (" If they are blanks, give --blank nan." if name == shape else ""),
            )
    pairs, inverse = np.unique(np.c_[place, turn][shown], axis=0, return_inverse=True)
    check_size(
        "Round the rotations into levels.", 25_000_000, stimuli=len(pairs), partners=len(pairs)
    )
    codes = np.full(len(ids), -1)
    codes[shown] = inverse.ravel()
    table = pd.DataFrame({"shape": np.array(shapes.names)[pairs[:, 0].astype(int)]})
    table["rotation"] = pairs[:, 1]
    check_coding(rotation, pairs[:, 1], convention)
    for doubt in _doubts(shapes, table):
        responses = noted(responses, doubt)
    return responses, rotated(shapes, table, convention.y_down), codes[shown | is_blank]


def _blanks(names: Array, blank: object, shapes: Shapes, shape: str) -> Array:
    if blank is None:
        return np.isin(names, [n for n in set(names) if n.lower() == "blank" and n not in shapes])
    wanted = "" if name_of(blank).lower() in _NO_VALUE else name_of(blank)
    if wanted not in names:
        raise unknown(f"blank trial with {shape!r} equal to", blank, sorted(set(names) - {""}))
    return names == wanted


def _doubts(shapes: Shapes, table: pd.DataFrame) -> list[str]:
    """Notice mistakes that would give a plausible, wrong answer."""
    doubts, shown = [], set(table["shape"])
    if shapes.names == [str(n) for n in range(len(shapes))] and "0" not in shown:
        doubts.append(
            f"The outlines are numbered from 0, but no trial shows shape 0 ({len(shown)} of "
            f"{len(shapes)} are used). Check that the trials count them in the same way."
        )
    turns = table["rotation"]
    for name in table["shape"][turns != 0].unique():
        if (shapes[name].min(axis=0) * shapes[name].max(axis=0) > 0).all():
            doubts.append(
                f"Shape {show(name)} lies away from (0, 0), so rotation swings it around that "
                "point. If it turned on the spot, centre the outlines on the pivot."
            )
            break
    return doubts

"""Whether a map of preferences is the same on another day."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy import special, stats

from nwbfi.analysis.maps.alignment import Volume, aligned, transformed
from nwbfi.analysis.maps.places import VOXEL
from nwbfi.core.columns import Array, Levels, levels
from nwbfi.core.declaration import declare
from nwbfi.core.errors import InputError, listing, warn
from nwbfi.core.limits import check_count, check_size
from nwbfi.core.progress import progress
from nwbfi.core.result import Provenance, Quantity, Result
from nwbfi.core.tidy import tidy
from nwbfi.numerics.moments import ratio
from nwbfi.numerics.resampling import (
    generator,
    percentile_interval,
    permutation_p,
)

_LEAST_PAIRS = 20
_MOST_POINTS = 3000  # that steer the alignment, which has only 12 parameters
_MEASURES = {
    "kappa": Quantity("", "Cohen's kappa: agreement above chance, 1 if perfect"),
    "information": Quantity("bits", "Mutual information of the two days' preferences"),
    "correlation": Quantity("", "Pearson correlation of the two days' preferences"),
}
_QUANTITIES = {
    **_MEASURES,
    **{
        f"{name}_{end}": Quantity(known.unit, f"{end.title()} end of the interval of {name}")
        for name, known in _MEASURES.items()
        for end in ("low", "high")
    },
    **{
        f"{name}_p": Quantity("", f"p-value of {name}, against displaced maps")
        for name in _MEASURES
    },
    "aligned": Quantity("", "Whether the second map was first aligned to the first"),
    "n_pairs": Quantity("", "Voxels that are stable on both days"),
    "repeatable": Quantity("", "Whether kappa is positive and kappa_p is under 0.05"),
    "information_null": Quantity("bits", "97.5th percentile of information, voxels permuted"),
    "information_p_permuted": Quantity("", "p-value of information, voxels permuted"),
    "first": Quantity("", "Preference on the first day"),
    "second": Quantity("", "Preference on the second day"),
    "count": Quantity("", "Number of voxels"),
    "null_kappa": Quantity("", "kappa of each displaced map, rows of the table x draws"),
    "transform": Quantity("mm", "Affine from a place in the first map to its place in the second"),
    "shift": Quantity("mm", "How far the transform moves the centre of the first map"),
}


@declare(
    command=False,
    cites=["goncalves2015"],
    measures=["kappa"],
    needs={"confidence": "n_bootstrap", "max_shift": "align", "regularization": "align"},
)
def map_repeatability(
    first: Result,
    second: Result,
    *,
    min_stability: float = 0.5,
    align: bool = True,
    max_shift: float = 3.0,
    regularization: float = 0.1,
    n_permutations: int = 200,
    n_bootstrap: int = 10_000,
    confidence: float = 0.95,
    seed: int = 0,
) -> Result:
    """Compare two days' maps at the voxels whose preference is stable on both.

    Each voxel of the first map is paired with the voxel of the second that holds its centre, so
    the grids may differ but must be registered to one space. With P the table of pairs::

        kappa       = (trace(P) - chance) / (1 - chance),   chance = sum_a P(a, .) P(., a)
        information = sum_ab P(a, b) log2(P(a, b) / (P(a, .) P(., b)))

    Unrelated maps agree more than permuted voxels do, because they are smooth, and more again
    once aligned. So the p-values come from second maps that are mirrored and displaced at random,
    each aligned afresh. The bootstrap intervals treat voxels as independent, and are too narrow
    to serve as a test.

    Parameters
    ----------
    first, second : Result
        From `preference_map`, with the same stimuli.
    min_stability : float
        The least ``stability`` of a voxel that is used.
    align : bool
        Also compare after a small affine transformation that maximises agreement.
    max_shift : float
        Its largest translation along each axis, in mm.
    regularization : float
        The agreement that a deformation must gain to move the map's rim by `max_shift`.
    n_permutations : int
        Displaced maps.
    n_bootstrap : int
        Resamplings of the pairs; 0 for no intervals.
    confidence : float
    seed : int

    Returns
    -------
    Result
        ``table`` has a row without and a row with alignment: ``kappa``, ``information`` (bits)
        and, for numeric stimuli, ``correlation``, each with ``_low``, ``_high`` and ``_p``;
        ``repeatable``; and the paper's null, ``information_null`` and ``information_p_permuted``.
        ``tables["joint"]`` counts the pairs. ``arrays`` has the ``transform`` and its ``shift``.

    Examples
    --------
    >>> import nwbfi
    >>> days = [nwbfi.simulate_columns((16, 16, 1), day=day) for day in (0, 1)]
    >>> maps = [nwbfi.preference_map(day, "disparity") for day in days]
    >>> agreement = nwbfi.map_repeatability(*maps, align=False, n_permutations=9, n_bootstrap=99)
    >>> agreement.table.select_dtypes(float).iloc[:, :1].round(1)
       kappa
    0    0.6
    """
    check_count("n_permutations", n_permutations, least=1)
    if not (0 <= min_stability <= 1 and 0 < max_shift < np.inf and 0 <= regularization < np.inf):
        raise InputError(
            "min_stability is a fraction, max_shift is above zero and regularization is not "
            f"negative; got {min_stability}, {max_shift} and {regularization}."
        )
    found = _shared_stimuli(first, second)
    size = len(found.values)
    check_size("Ask for fewer.", 10**8, draws=max(n_bootstrap, 10_000), cells=size**2)
    one, other = (_volume(day, found, min_stability) for day in (first, second))
    index = np.argwhere(one.codes >= 0)
    points, codes = transformed(one.affine, index), one.codes[tuple(index.T)]
    steering = generator(seed, 0).permutation(len(codes))[:_MOST_POINTS]

    def joint(volume: Volume, transform: Array) -> Array:
        theirs = volume.at(transformed(transform, points))
        cells = (codes * size + theirs)[theirs >= 0]
        return np.bincount(cells, minlength=size**2).reshape(size, size)

    def transforms(volume: Volume) -> Iterator[Array]:
        yield np.eye(4)
        if align:
            yield aligned(points[steering], codes[steering], volume, max_shift, regularization)

    if (shared := joint(other, np.eye(4)).sum()) < _LEAST_PAIRS:
        raise InputError(
            f"Only {shared} voxels are stable in both maps; at least {_LEAST_PAIRS} are needed. "
            "Register both days to one space, or lower min_stability."
        )
    fitted = list(transforms(other))
    observed, null = np.array([joint(other, transform) for transform in fitted]), []
    draws = _displaced(other, points, 2 * max_shift if align else 0, generator(seed, 1))
    with progress("Displaced maps", n_permutations) as advance:
        for _, volume in zip(range(n_permutations), draws, strict=False):
            null.append([joint(volume, transform) for transform in transforms(volume)])
            advance(1)
    by_row: Array = np.array(null).swapaxes(0, 1)
    table = pd.DataFrame(
        {"aligned": bool(row)}
        | _row(observed[row], by_row[row], found, n_bootstrap, confidence, seed)
        for row in range(len(fitted))
    )
    last = table.iloc[-1]
    if not last["repeatable"] and last["kappa"] > 0.4:
        warn(
            f"The maps agree well (kappa {last['kappa']:.2f}), but so do displaced ones, as when a "
            f"map is in regular bands. So the {'aligned ' * align}test cannot tell whether it "
            f"repeats.{' Read the row without alignment, or lower max_shift.' * align}"
        )
    centre = points.mean(axis=0)
    shift = transformed(fitted[-1], centre) - centre
    axes = [pd.Index(found.values, name=name) for name in ("first", "second")]
    return Result(
        "map_repeatability",
        table,
        _QUANTITIES,
        tables={"joint": tidy([table[["aligned"]], *axes], {"count": observed})},
        arrays={"transform": fitted[-1], "shift": shift, "null_kappa": _kappa(by_row)},
        summary=_summary(table, shift),
        method=(
            f"Maps were compared at voxels whose preference held in {min_stability:.0%} of"
            " leave-two-runs-out folds on both days"
            f"{', before and after a regularised affine alignment' if align else ''} (after"
            f" Goncalves et al. 2015). Agreement was tested against {n_permutations} randomly"
            " mirrored and displaced maps, treated in the same way."
        ),
        provenance=_provenance(first, second),
    )


def _shared_stimuli(first: Result, second: Result) -> Levels:
    for day in (first, second):
        if not isinstance(day, Result) or day.kind != "preference_map":
            got = day.kind if isinstance(day, Result) else type(day).__name__
            raise InputError(f"Repeatability compares two results of preference_map; got {got}.")
        if not {*VOXEL, "stability"} <= set(day.table):
            raise InputError(
                "Each map needs voxels (i, j, k) and their stability, which takes three runs."
            )
    one, other = (levels(day.tables["conditions"], "condition") for day in (first, second))
    if one.values.tolist() != other.values.tolist():
        raise InputError(
            f"The maps have different stimuli: {listing(one.values)} and {listing(other.values)}. "
            "Keep the trials of those they share."
        )
    return one


def _volume(day: Result, found: Levels, min_stability: float) -> Volume:
    """Put the stable voxels in the smallest box that holds them."""
    stable = day.table[day.table["stability"] >= min_stability]
    if stable["preferred"].nunique() < 2:
        raise InputError(
            f"The voxels with a stability of {min_stability:g} have under two preferences among "
            "them, so there is no map to compare. Lower min_stability."
        )
    index = stable[VOXEL].to_numpy(int)
    corner, affine = index.min(axis=0), np.array(day.arrays.get("affine", np.eye(4)), float)
    codes = np.full(index.max(axis=0) - corner + 1, -1)
    codes[tuple((index - corner).T)] = pd.Index(found.values).get_indexer(stable["preferred"])
    affine[:3, 3] = transformed(affine, corner)
    return Volume(codes, affine)


def _displaced(
    volume: Volume, points: Array, reach: float, rng: np.random.Generator
) -> Iterator[Volume]:
    """Yield the map mirrored and moved by up to a third of its box, beyond the alignment's reach.

    It is not wrapped round, because seams would lessen its chance agreement. The smaller overlap
    adds to that agreement instead, which errs on the safe side.
    """
    shape, steps = np.array(volume.codes.shape), np.linalg.norm(volume.affine[:3, :3], axis=0)
    padded, refused = np.pad(volume.codes, (0, 1), constant_values=-1), 0
    while refused < 1000:
        offsets, signs = rng.integers(-(shape // 3), shape // 3 + 1), rng.choice([-1, 1], 3)
        sources = [np.arange(n)[::s] + o for n, o, s in zip(shape, offsets, signs, strict=True)]
        moved = [np.median(np.abs(source - np.arange(len(source)))) for source in sources]
        inside = [np.clip(source, -1, len(source)) for source in sources]  # either end is padding
        drawn = Volume(padded[np.ix_(*inside)], volume.affine)
        refused += 1
        if (moved * steps).max() > reach and (drawn.at(points) >= 0).sum() >= _LEAST_PAIRS:
            refused = 0
            yield drawn
    raise InputError(
        "The maps are too small to be displaced for a test. Use a larger mask or a smaller "
        "max_shift, or switch the alignment off."
    )


def _margins(joint: Array) -> tuple[Array, Array, Array]:
    p = joint / np.maximum(joint.sum(axis=(-2, -1), keepdims=True), 1)
    return p, p.sum(axis=-1), p.sum(axis=-2)


def _kappa(joint: Array) -> Array:
    p, rows, columns = _margins(joint)
    chance = (rows * columns).sum(axis=-1)
    return np.nan_to_num(ratio(np.trace(p, axis1=-2, axis2=-1) - chance, 1 - chance))


def _measures(joint: Array, found: Levels) -> dict[str, Array]:
    """Measure tables of pairs, on the last two axes. A constant map agrees with nothing."""
    p, rows, columns = _margins(joint)
    independent = rows[..., :, None] * columns[..., None, :]
    nats = special.rel_entr(p, independent).sum(axis=(-2, -1))
    measures = {"kappa": _kappa(joint), "information": nats / np.log(2)}
    if found.numeric:
        x = found.values - found.values.mean()
        variances = [np.maximum(m @ x**2 - (m @ x) ** 2, 0) for m in (rows, columns)]
        covariance = (p - independent) @ x @ x
        measures["correlation"] = np.nan_to_num(ratio(covariance, np.sqrt(np.prod(variances, 0))))
    return measures


def _row(
    joint: Array, null: Array, found: Levels, n_bootstrap: int, confidence: float, seed: int
) -> dict[str, object]:
    """Resampling or permuting the voxels is the same as drawing their table, which is quicker."""
    rng, n, measures = generator(seed, 2), joint.sum(), _measures(joint, found)
    resampled = rng.multinomial(n, joint.ravel() / n, n_bootstrap).reshape(-1, *joint.shape)
    draws, displaced = _measures(resampled, found), _measures(null, found)
    row: dict[str, Any] = {"n_pairs": n}
    for name, value in measures.items():
        row[name] = float(value)
        if n_bootstrap:
            row[f"{name}_low"], row[f"{name}_high"] = percentile_interval(draws[name], confidence)
        side = np.abs if name == "correlation" else np.asarray  # an inverted map is a finding too
        row[f"{name}_p"] = float(permutation_p(side(value), side(displaced[name])))
    tables = stats.random_table.rvs(joint.sum(1), joint.sum(0), size=10_000, random_state=rng)
    permuted = _measures(tables, found)["information"]
    return row | {
        "information_null": np.quantile(permuted, 0.975),
        "information_p_permuted": float(permutation_p(measures["information"], permuted)),
        "repeatable": row["kappa"] > 0 and row["kappa_p"] < 0.05,
    }


def _summary(table: pd.DataFrame, shift: Array) -> str:
    lines = []
    for row in table.to_dict("records"):
        moved = ", ".join(f"{step:.2f}" for step in shift.round(2) + 0.0)
        r = f", r = {row['correlation']:.2f}" if "correlation" in row else ""
        lines.append(
            f"{f'Aligned (shift {moved} mm)' if row['aligned'] else 'As given'}:"
            f" {'repeatable' if row['repeatable'] else 'no evidence of repeatability'} (kappa"
            f" {row['kappa']:.2f}, p = {row['kappa_p']:.2g}{r}; {row['n_pairs']:,} voxels)."
        )
    return "\n".join(lines)


def _provenance(first: Result, second: Result) -> Provenance:
    days = {"first": first.provenance, "second": second.provenance}
    parameters = {name: {**day.parameters, "source": day.source} for name, day in days.items()}
    notes = []
    if np.array_equal(first.arrays["weights"], second.arrays["weights"]):
        notes.append(warn("Both maps come from the same data, so they cannot but agree."))
    return Provenance(parameters, notes=tuple(notes))

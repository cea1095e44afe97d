"""The controls of Sutter (2023): does a small shape set, or pooling neurons, change the verdict?"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from nwbfi.analysis.shape import scoring, stimuli
from nwbfi.analysis.shape.conventions import Coding, Convention
from nwbfi.analysis.shape.experiment import LEAST_TRAINING, Experiment, prepare
from nwbfi.core.columns import Array, names_of
from nwbfi.core.declaration import declare
from nwbfi.core.errors import InputError, check_choice, listing, plural
from nwbfi.core.expressions import matching
from nwbfi.core.limits import check_count, check_size
from nwbfi.core.responses import Responses
from nwbfi.core.result import Quantity, Result, provenance_of
from nwbfi.numerics.resampling import generator

WEIGHTINGS = ("equal", "random", "graded")
_LEAST_TEST = 3
_MOST_PREDICTIONS = 100_000_000


@declare(
    command="shape",
    when="train",
    cites=["sutter2023"],
    measures=["apc_ve", "icl_ve"],
    time_course=False,
    one_at_a_time=True,
)
def shape_generalization(
    responses: Responses,
    shape: str,
    outlines: Any,
    *,
    train: str,
    rotation: str | None = None,
    clockwise: bool = False,
    rotation_coding: Coding = "degrees",
    y_down: bool = False,
    blank: object = None,
    min_reliability: float | None = None,
    n_folds: int = 5,
    resolution: int = 64,
    n_subsets: int = 5,
    seed: int = 0,
) -> Result:
    """Train both shape models on a reduced set of stimuli, and test them on the rest.

    Variance explained is 1 - sum((r - predicted)^2) / sum((r - mean r)^2) over the rest. Two
    yardsticks stand beside it: random sets of the same size, each tested on its own rest, and
    cross-validation within the full set, scored on the same rest.

    Parameters
    ----------
    responses, shape, outlines
        As in `shape_selectivity`.
    train : str
        A pandas query that matches the trials of the reduced set, such as ``"shape <= 13"``.
    rotation, clockwise, rotation_coding, y_down, blank, min_reliability, n_folds, resolution
        As in `shape_selectivity`.
    n_subsets : int
        How many random sets; their median is reported.
    seed : int

    Returns
    -------
    Result
        ``table`` has a row per unit: ``apc_ve`` and ``icl_ve`` for the reduced set, and each with
        ``_random`` and ``_full``. ``tables["stimuli"]`` marks the reduced set.

    Examples
    --------
    >>> import nwbfi
    >>> shapes = nwbfi.curvature_series(5)
    >>> responses = nwbfi.simulate_shape_recording(shapes, 3, model="apc").session.responses()
    >>> quick = {"rotation": "rotation", "n_folds": 2, "resolution": 8}
    >>> result = nwbfi.shape_generalization(
    ...     responses, "shape", shapes, train="rotation < 180", n_subsets=1, **quick
    ... )
    >>> result.table["unit_id"].nunique()
    3
    """
    check_count("n_subsets", n_subsets, least=1)
    convention = Convention(clockwise, rotation_coding, y_down)
    data = prepare(
        responses, shape, outlines, rotation, blank, min_reliability, n_folds, seed, convention
    )
    reduced, image = _reduced_set(data, train), data.image
    sizes = {"units": len(data.rates), "sets": n_subsets, "stimuli": len(image)}
    check_size("Ask for fewer subsets.", _MOST_PREDICTIONS, **sizes)
    rng, n_images = generator(seed, 3), len(np.unique(image[reduced]))
    random = [rng.permutation(image.max() + 1)[image] < n_images for _ in range(n_subsets)]
    training = np.array([reduced, *random])
    test = np.array([~np.isin(image, image[chosen]) for chosen in training])

    seen = (~np.isnan(data.rates)).astype(int)
    few = ((seen @ training.T < LEAST_TRAINING) | (seen @ test.T < _LEAST_TEST)).any(axis=1)
    used = data.responses.drop_units(few, "observed for too few training or test stimuli")
    rates, models = data.rates[~few], scoring.models_of(data, resolution)
    tested = np.where(test, rates[:, None], np.nan)
    scores = scoring.variance_explained(tested, models.trained_on(rates, training))
    full = scoring.variance_explained(tested[:, 0], models.cross_validated(rates, data.folds))
    kinds = {"": scores[..., 0], "_random": np.median(scores[..., 1:], axis=2), "_full": full}
    columns = {f"{m}_ve{k}": ve[i] for k, ve in kinds.items() for i, m in enumerate(scoring.NAMES)}
    sites = data.sites[~few].assign(**columns)
    table = sites[["unit_id", *columns, "reliability", "noise_ceiling"]]
    flat = table["unit_id"][table[list(columns)].isna().any(axis=1)]
    median = table[list(columns)].median()
    own = {"train": Quantity("", "Whether the stimulus is in the reduced set")}
    for name in scoring.NAMES:
        own[f"{name}_ve_random"] = Quantity("", f"Median {name}_ve of random sets of that size")
        own[f"{name}_ve_full"] = Quantity("", f"{name}_ve when cross-validated in the full set")
    return Result(
        "shape_generalization",
        table,
        stimuli.QUANTITIES | scoring.QUANTITIES | own,
        tables={"stimuli": data.stimuli.table.assign(train=reduced)},
        summary="\n".join(
            f"{name.upper()}: median variance explained is {median[f'{name}_ve']:.2f} from the "
            f"reduced set of {reduced.sum()} stimuli, {median[f'{name}_ve_random']:.2f} from "
            f"random sets and {median[f'{name}_ve_full']:.2f} from the full set."
            for name in scoring.NAMES
        ),
        method=(
            f"{scoring.method(data, resolution)} Both were also trained on a reduced set of "
            f"{reduced.sum()} stimuli, and on {plural(n_subsets, 'random set')} of that size, and "
            "tested on the rest."
        ),
        provenance=provenance_of(
            used,
            [f"No variance to explain in a test set: unit {listing(flat)}."] if len(flat) else [],
            **data.parameters,
        ),
    )


def _reduced_set(data: Experiment, train: str) -> Array:
    matched, every = matching(data.responses.trials, train, "trial"), np.arange(len(data.image))
    reduced = np.isin(every, data.codes[matched])
    if (split := reduced & np.isin(every, data.codes[~matched])).any():
        raise InputError(
            f"{train!r} matches only some trials of shape "
            f"{listing(data.stimuli.table['shape'][split].unique(), 5)}. Select whole stimuli, by "
            "shape or rotation."
        )
    inside = len(np.unique(data.image[reduced]))
    outside = data.image.max() + 1 - inside
    if inside < LEAST_TRAINING or outside < _LEAST_TEST:
        raise InputError(
            f"{train!r} leaves {inside} distinct images to train on and {outside} to test on; at "
            f"least {LEAST_TRAINING} and {_LEAST_TEST} are needed."
        )
    return reduced


@declare(
    command="shape",
    when="n_sites",
    flags={"n_sites": "multiunits"},
    cites=["sutter2023"],
    measures=["apc_ve", "icl_ve"],
    time_course=False,
)
def shape_multiunits(
    responses: Responses,
    shape: str,
    outlines: Any,
    *,
    rotation: str | None = None,
    clockwise: bool = False,
    rotation_coding: Coding = "degrees",
    y_down: bool = False,
    blank: object = None,
    min_reliability: float | None = None,
    n_folds: int = 5,
    resolution: int = 64,
    sizes: Sequence[int] = (2, 4, 6, 8),
    weights: str | Sequence[str] = WEIGHTINGS,
    n_sites: int = 10,
    seed: int = 0,
) -> Result:
    """Pool single units into simulated multi-unit sites, and fit both shape models to those.

    A site's response is sum_j w_j r_j over n units drawn with replacement, the weights summing to
    one: ``"equal"``, ``"random"`` (uniform), or ``"graded"`` in proportion to n, n - 1, ..., 1.
    Its variance explained stands beside the median of its members', on the same folds.

    Parameters
    ----------
    responses, shape, outlines, rotation, blank, min_reliability, n_folds, resolution
        As in `shape_selectivity`.
    clockwise, rotation_coding, y_down
        As in `shape_selectivity`. Only units observed for every stimulus are pooled.
    sizes : sequence of int
        Numbers of units in a site.
    weights : str or sequence of str
        Any of ``"equal"``, ``"random"`` and ``"graded"``.
    n_sites : int
        Sites for each size and weighting.
    seed : int

    Returns
    -------
    Result
        ``table`` has a row per simulated site: ``n_units``, ``weights``, ``apc_ve``, ``icl_ve``,
        ``apc_ve_members`` and ``icl_ve_members``. ``tables["members"]`` lists each site's units
        and weights, and ``tables["conditions"]`` the medians for each size and weighting.

    Examples
    --------
    >>> import nwbfi
    >>> shapes = nwbfi.curvature_series(5)
    >>> responses = nwbfi.simulate_shape_recording(shapes, 3, model="apc").session.responses()
    >>> quick = {"rotation": "rotation", "n_folds": 2, "resolution": 8}
    >>> sites = nwbfi.shape_multiunits(responses, "shape", shapes, sizes=[2], n_sites=1, **quick)
    >>> sites.table["weights"].unique().tolist()
    ['equal', 'random', 'graded']
    """
    counts = [check_count("sizes", size, least=1, most=1000) for size in np.ravel(sizes).tolist()]
    weightings = names_of(weights)
    for name in weightings or [""]:
        check_choice("weights", name, WEIGHTINGS)
    if not counts:
        raise InputError("sizes needs at least one number of units, such as 4.")
    total = check_count("n_sites", n_sites, least=1) * len(counts) * len(weightings)
    convention = Convention(clockwise, rotation_coding, y_down)
    data = prepare(
        responses, shape, outlines, rotation, blank, min_reliability, n_folds, seed, convention
    )
    check_size("Ask for fewer.", _MOST_PREDICTIONS, sites=total, predictions=data.folds.size)
    gaps = np.asarray(np.isnan(data.rates).any(axis=1))
    used = data.responses.drop_units(gaps, "not observed for every stimulus")
    rates, rng = data.rates[~gaps], generator(seed, 4)
    if len(rates) < 2:
        raise InputError("Pooling needs at least two units, and one is left. Select more.")

    plan = [(n, name) for n in counts for name in weightings for _ in range(n_sites)]
    picks = [rng.integers(len(rates), size=n) for n, _ in plan]
    shares = [_shares(rng, n, name) for n, name in plan]
    pooled = [share @ rates[pick] for share, pick in zip(shares, picks, strict=True)]
    both = np.r_[rates, pooled]
    predicted = scoring.models_of(data, resolution).cross_validated(both, data.folds)
    single, multi = np.split(scoring.variance_explained(both, predicted), [len(rates)], axis=1)

    table = pd.DataFrame(plan, columns=["n_units", "weights"]).reset_index(names="site")
    own = {
        "site": Quantity("", "Number of the simulated site, from 0"),
        "weights": Quantity("", "How the site's units are weighted"),
        "weight": Quantity("", "The unit's share of the site's response"),
    }
    for name, alone, together in zip(scoring.NAMES, single, multi, strict=True):
        table[f"{name}_ve"] = together
        table[f"{name}_ve_members"] = [np.median(alone[pick]) for pick in picks]
        own[f"{name}_ve_members"] = Quantity(
            "", f"Median {name}_ve of the site's units, each alone"
        )
    members = pd.DataFrame({"site": np.repeat(table["site"].to_numpy(), table["n_units"])})
    members["unit_id"] = used.units.index[np.concatenate(picks)]
    members["weight"] = np.concatenate(shares)
    medians = table.drop(columns="site").groupby(["n_units", "weights"], sort=False).median()
    return Result(
        "shape_multiunits",
        table,
        scoring.QUANTITIES | own,
        tables={"members": members, "conditions": medians.reset_index()},
        summary="\n".join(
            f"{name.upper()}: median variance explained is {np.nanmedian(together):.2f} for "
            f"{plural(total, 'simulated site')}, and {table[f'{name}_ve_members'].median():.2f} "
            "for their members."
            for name, together in zip(scoring.NAMES, multi, strict=True)
        ),
        method=(
            f"{scoring.method(data, resolution)} Multi-unit sites were simulated as weighted means "
            f"({', '.join(weightings)}) of {listing(counts)} units drawn with replacement."
        ),
        provenance=provenance_of(used, sizes=counts, weights=weightings, **data.parameters),
    )


def _shares(rng: np.random.Generator, n_units: int, weighting: str) -> Array:
    options = np.ones(n_units), 1 - rng.random(n_units), np.arange(n_units, 0, -1)
    shares = options[WEIGHTINGS.index(weighting)]
    return shares / shares.sum()

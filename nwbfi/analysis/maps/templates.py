"""Whether a voxel's disparity profile is tuned, categorical or tuned to zero."""

import numpy as np
import pandas as pd

from nwbfi.analysis.maps.places import PLACE_QUANTITIES, places
from nwbfi.analysis.maps.runs import in_runs, usable, varying
from nwbfi.analysis.tuning.significance import anova_p
from nwbfi.core.columns import Array
from nwbfi.core.common_set import common_set
from nwbfi.core.declaration import declare
from nwbfi.core.errors import InputError, listing, plural
from nwbfi.core.responses import Responses
from nwbfi.core.result import Quantity, Result, provenance_of
from nwbfi.numerics.moments import group_moments, ratio
from nwbfi.numerics.resampling import generator

TEMPLATES = ["tuned", "categorical", "zero_tuned"]
_SHUFFLES = 10


@declare(
    command="templates", cites=["poggio1988", "goncalves2015"], measures=["r2"], time_course=False
)
def tuning_templates(
    responses: Responses,
    stimulus: str,
    *,
    run: str | None = None,
    min_r2: float = 0.8,
    seed: int = 0,
) -> Result:
    """Regress each voxel's mean responses on three templates, placed at its preferred value.

    The templates run from 0 to 1 (after Poggio et al. 1988)::

        tuned        1 at the preferred value
        categorical  1 on the preferred side of zero, and 1/2 at zero
        zero_tuned   falls linearly with |value| if the smallest magnitude is preferred; else rises

    The templates are placed on the data that they then fit, so with few stimuli noise alone often
    passes `min_r2`, mostly as tuned. Read each ``share`` against ``share_shuffled``.

    Parameters
    ----------
    responses : Responses
    stimulus : str
        Trial column with five or more numbers, on both sides of zero.
    run : str, optional
        As in `preference_map`. Labels are shuffled within runs.
    min_r2 : float
        A voxel whose R^2 is not above this has the template ``"none"``.
    seed : int

    Returns
    -------
    Result
        ``table`` has a row per voxel: its place, ``preferred``, the weights ``tuned``,
        ``categorical`` and ``zero_tuned``, ``baseline``, ``r2``, ``anova_p``, and the ``template``
        of largest weight. ``tables["templates"]`` has each one's ``share`` of the voxels, the same
        with shuffled labels, and its ``median_weight`` among the voxels that are well fitted.

    Examples
    --------
    >>> import nwbfi
    >>> voxels = nwbfi.simulate_columns((12, 12, 1))
    >>> len(nwbfi.tuning_templates(voxels, "disparity").table)
    144
    """
    if not 0 <= min_r2 < 1:
        raise InputError(f"min_r2 is a fraction below 1; got {min_r2}.")
    used, run = usable(responses, stimulus, run)
    used = varying(common_set(used))
    found = in_runs(used, stimulus, run)
    x, codes, rates = found.conditions.values, found.conditions.codes, used.rates[:, :, 0]
    if not (found.conditions.numeric and len(x) >= 5 and x[0] < 0 < x[-1]):
        raise InputError(
            f"Templates need five or more numbers, on both sides of zero; {stimulus!r} holds "
            f"{listing(x)}. Use a signed stimulus such as disparity."
        )
    moments = group_moments(rates, codes, len(x))
    weights, r2, kinds = _regress(x, moments.mean, min_r2)
    rng, mixed, by_chance = generator(seed), codes.copy(), np.zeros(4)
    for _ in range(_SHUFFLES):
        for within in (found.runs.codes == code for code in range(found.shape[0])):
            mixed[within] = rng.permutation(mixed[within])
        profiles = group_moments(rates, mixed, len(x)).mean
        by_chance += np.bincount(_regress(x, profiles, min_r2)[2], minlength=4) / _SHUFFLES
    names, good = np.array([*TEMPLATES, "none"]), kinds < 3
    table = places(used).assign(
        preferred=x[moments.mean.argmax(axis=0)],
        **dict(zip([*TEMPLATES, "baseline"], weights, strict=True)),
        r2=r2,
        anova_p=anova_p(moments),
        template=names[kinds],
    )
    shares = pd.DataFrame(
        {
            "template": TEMPLATES,
            "share": np.bincount(kinds, minlength=4)[:3] / len(kinds),
            "share_shuffled": by_chance[:3] / len(kinds),
            "median_weight": table.loc[good, TEMPLATES].median().to_numpy(),
        }
    )
    found_shares = ", ".join(
        f"{row.share:.0%} {row.template} ({row.share_shuffled:.0%})" for row in shares.itertuples()
    )
    unit = used.rate_unit
    return Result(
        "tuning_templates",
        table,
        PLACE_QUANTITIES
        | {name: Quantity(unit, f"Weight of the {name} template") for name in TEMPLATES}
        | {
            "baseline": Quantity(unit, "The regression's constant"),
            "preferred": Quantity("", f"{stimulus} of the largest mean response"),
            "r2": Quantity("", "Share of the variance of the mean responses explained"),
            "anova_p": Quantity("", "p-value of a one-way ANOVA across stimuli"),
            "template": Quantity("", "The template of largest weight; none if poorly fitted"),
            "share": Quantity("", "Share of all units with this template"),
            "share_shuffled": Quantity("", "The same with labels shuffled within runs"),
            "median_weight": Quantity(unit, "Median among well-fitted units; NaN if there is none"),
        },
        tables={"templates": shares},
        summary=f"Of {plural(len(table), 'unit')} (and with shuffled labels): {found_shares}.",
        method=(
            f"Mean responses to {stimulus} were regressed on tuned, categorical and zero-tuned"
            " templates placed at the preferred value (Poggio et al. 1988; Goncalves et al. 2015)."
            f" Units with R² above {min_r2:g} were classed by their largest weight."
        ),
        provenance=provenance_of(used, run=run),
    )


def _design(x: Array, best: int, side: float) -> Array:
    """Return the templates and a constant, stimuli x 4."""
    magnitude = np.abs(x)
    far = (magnitude - magnitude.min()) / np.ptp(magnitude)
    zero_tuned = 1 - far if far[best] == 0 else far
    return np.column_stack([x == x[best], (1 + side * np.sign(x)) / 2, zero_tuned, np.ones(len(x))])


def _regress(x: Array, profiles: Array, min_r2: float) -> tuple[Array, Array, Array]:
    """Return the weights (4 x units), R^2, and each unit's template, 3 being none."""
    best = profiles.argmax(axis=0)
    leaning = np.where(profiles[x > 0].mean(axis=0) >= profiles[x < 0].mean(axis=0), 1, -1)
    sides = np.where(x[best] == 0, leaning, np.sign(x[best]))
    weights, residual = np.empty((4, len(best))), np.empty(len(best))
    for code, side in np.unique([best, sides.astype(int)], axis=1).T:
        members, design = (best == code) & (sides == side), _design(x, code, side)
        if np.linalg.matrix_rank(design) < 4:
            raise InputError(
                f"At {listing(x)} the templates cannot be told apart. Use two or more values on "
                "each side of zero."
            )
        weights[:, members] = np.linalg.pinv(design) @ profiles[:, members]
        residual[members] = (profiles[:, members] - design @ weights[:, members]).var(axis=0)
    r2 = np.nan_to_num(1 - ratio(residual, profiles.var(axis=0)))
    return weights, r2, np.where(r2 > min_r2, weights[:3].argmax(axis=0), 3)

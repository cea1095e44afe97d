"""The ``fisher-curves`` step."""

from typing import Annotated, Literal

import nwbfi
from nwbfi.batch.options import Bootstrap, Confidence, Help
from nwbfi.batch.request import Request
from nwbfi.batch.steps.tuning import MODEL_HELP

KIND = "fisher_curves"


def step(
    request: Request,
    *,
    stimulus: Annotated[str, Help("Trial column that holds the stimulus.", "COL")],
    model: Annotated[str, Help(f"The tuning curve: {MODEL_HELP}", "NAME")] = "gaussian",
    by: Annotated[str | None, Help("Unit column that defines populations.", "COL")] = None,
    noise: Annotated[
        Literal["poisson", "fitted"], Help("Poisson, or each unit's own mean-variance line.")
    ] = "poisson",
    loss: Annotated[
        float | None, Help("Add correlations that remove this fraction of the information.", "F")
    ] = None,
    duration: Annotated[float, Help("Seconds for which spikes are counted.", "S")] = 1.0,
    floor_percentile: Annotated[
        float, Help("Raise variances to this percentile of the population's.", "P")
    ] = 5.0,
    max_anova_p: Annotated[float | None, Help("Keep units tuned at this p-value.", "P")] = None,
    min_r2: Annotated[float | None, Help("Keep units fitted at least this well.", "F")] = None,
    n_bootstrap: Bootstrap = 1000,
    confidence: Confidence = 0.95,
) -> "nwbfi.Result":
    """Fisher information at each stimulus, from fitted tuning curves."""
    fits = nwbfi.tuning_fits(request.responses(), stimulus, model=model, n_folds=0)
    if max_anova_p is not None or min_r2 is not None:
        fits = nwbfi.select_fits(fits, max_anova_p=max_anova_p, min_r2=min_r2)
    return nwbfi.fisher_curves(
        fits,
        by=by,
        noise=noise,
        loss=loss,
        duration=duration,
        floor_percentile=floor_percentile,
        n_bootstrap=n_bootstrap,
        confidence=confidence,
        seed=request.seed,
    )

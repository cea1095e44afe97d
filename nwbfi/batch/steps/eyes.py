"""The ``eyes`` step."""

from typing import Annotated

import nwbfi
from nwbfi.batch.options import Between, Help
from nwbfi.batch.request import Request

KIND = "eye_controls"


def step(
    request: Request,
    *,
    stimulus: Annotated[
        str | None, Help("Stimulus column, for information on trials split by the eyes.", "COL")
    ] = None,
    choice: Annotated[str | None, Help("Choice column, to decode from the eyes.", "COL")] = None,
    position: Annotated[
        list[str] | None, Help("The series of eye position. Twice if x and y are apart.", "NAME")
    ] = None,
    pupil: Annotated[str | None, Help("The series of pupil size.", "NAME")] = None,
    smoothing: Annotated[int, Help("Samples that velocity is averaged over.", "N")] = 6,
    between: Between = None,
    fractions: Annotated[
        list[float] | None,
        Help("Share of trials to keep in a split. Repeatable. Default: 0.9 to 0.4.", "F"),
    ] = None,
    subsample: Annotated[int | None, Help("Average over random subsets of N units.", "N")] = None,
    n_subsets: Annotated[int, Help("How many subsets.", "N")] = 100,
    n_folds: Annotated[int, Help("Folds of cross-validation.", "N")] = 10,
) -> "nwbfi.Result":
    """Eye position, velocity and pupil size, and whether choices or information go with them."""
    from nwbfi.analysis.study.eyes import FRACTIONS

    return nwbfi.eye_controls(
        request.responses(),
        request.session.series,
        stimulus,
        choice,
        position=position or None,
        pupil=pupil,
        smoothing=smoothing,
        between=between,
        fractions=FRACTIONS if fractions is None else fractions,
        subsample=subsample,
        n_subsets=n_subsets,
        n_folds=n_folds,
        seed=request.seed,
    )

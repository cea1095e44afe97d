"""How an analysis's data are taken from a file: by a parameter's name, or else by its type.

A feed takes the request and the inputs that were fed before it. Its keyword-only parameters are
options of the command.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Annotated, Any

import pandas as pd

import nwbfi
from nwbfi.core.arguments import alternatives, annotations_of
from nwbfi.core.declaration import Declaration
from nwbfi.core.errors import InputError, flag, listing
from nwbfi.core.responses import Responses
from nwbfi.core.result import Result
from nwbfi.core.session import Session, session_trials
from nwbfi.steps.options import ControlPoints, Features, Help, ResponseOptions, Scale, Squash
from nwbfi.steps.request import Request
from nwbfi.steps.spelling import REQUIRED, Option, options_of

Fed = Mapping[str, Any]

ALL_RESPONSE_OPTIONS = frozenset(option.name for option in fields(ResponseOptions))


@dataclass(frozen=True)
class Feed:
    """Makes one argument. `uses` names the shared options that have an effect on it."""

    make: Callable[..., Any]
    options: list[Option]
    uses: frozenset[str] = frozenset()


def _feed(make: Callable[..., Any], *uses: str) -> Feed:
    return Feed(make, options_of(make), frozenset(uses))


def _responses(request: Request, fed: Fed) -> Responses:
    return request.responses()


def _unsubtracted(request: Request, fed: Fed) -> Responses:
    """For an analysis that takes the baseline itself, and so wants the responses as they are."""
    _baseline(request, fed)
    if request.options.min_responsive is not None:
        return request.responses()
    return replace(request, options=replace(request.options, baseline=None)).responses()


def _baseline(request: Request, fed: Fed) -> tuple[float | str, float | str]:
    if request.options.baseline is None or request.options.window is None:
        raise InputError(
            "Give a --window to search and a --baseline with no response, in seconds from time "
            "zero, as in --window 0 0.3 --baseline -0.2 0."
        )
    return request.options.baseline


def _several(
    request: Request,
    fed: Fed,
    *,
    also: Annotated[
        list[Path] | None, Help("Add the neurons of another NWB file. Repeatable.", "FILE")
    ] = None,
) -> list[Responses]:
    others = [
        Request(path, nwbfi.read(path, units_table=request.options.units_table), request.options)
        for path in also or []
    ]
    return [one.responses() for one in [request, *others]]


def _trials(request: Request, fed: Fed) -> Responses:
    return session_trials(request.of_trials(), request.options.table, request.options.where)


def _session(request: Request, fed: Fed) -> Session:
    return request.of_series()


def _units_query(request: Request, fed: Fed) -> str | None:
    return request.options.units


def _all_series(request: Request, fed: Fed) -> Any:
    return request.session.series


def _energy(
    request: Request,
    fed: Fed,
    *,
    series: Annotated[str, Help("Time series of orientation energy, or of images.", "NAME")],
) -> Any:
    return request.session.series[series]


def _outlines(
    request: Request,
    fed: Fed,
    *,
    outlines: Annotated[
        Path | None,
        Help("CSV of shape, x, y; .npz; or a folder of images. Default: those in SOURCE.", "FILE"),
    ] = None,
    control_points: ControlPoints = False,
    features: Features = None,
    squash: Squash = 0.5,
    scale: Scale = None,
) -> Any:
    if outlines is None and "shape_outlines" not in request.session.tables:
        raise InputError(
            "This file has no single table 'shape_outlines'. Give --outlines: a CSV of shape, x "
            "and y, an .npz file or a folder of images."
        )
    return nwbfi.read_shapes(
        request.session.tables["shape_outlines"] if outlines is None else outlines,
        control_points=control_points,
        features=features,
        squash=squash,
        scale=scale,
    )


def _fits(
    request: Request,
    fed: Fed,
    *,
    stimulus: Annotated[str, Help("Trial column that holds the stimulus.", "COL")],
    model: Annotated[str, Help("The tuning curve, as in tuning --model.", "NAME")] = "gaussian",
    max_anova_p: Annotated[float | None, Help("Keep units tuned at this p-value.", "P")] = None,
    min_r2: Annotated[float | None, Help("Keep units fitted at least this well.", "F")] = None,
) -> Result:
    fits = nwbfi.tuning_fits(request.responses(), stimulus, model=model, n_folds=0)
    if max_anova_p is None and min_r2 is None:
        return fits
    return nwbfi.select_fits(fits, max_anova_p=max_anova_p, min_r2=min_r2)


def _prior(
    request: Request,
    fed: Fed,
    *,
    prior: Annotated[
        Path,
        Help(
            "A table of the stimulus in nature: one column of samples, or the columns stimulus "
            "and density, and group if each population has its own.",
            "FILE",
        ),
    ],
) -> Any:
    from nwbfi.steps.priors import read_prior

    return read_prior(prior, fed["curves"].table["stimulus"].unique())


def _stored_result(option: str) -> Feed:
    def make(request: Request, fed: Fed, **given: str) -> Result:
        stored = list(nwbfi.list_results(request.source)["name"])
        names = list(request.earlier) or stored
        if option not in given and len(names) != 1:
            raise InputError(
                f"Name a stored result with {flag(option)}; there are: {listing(names)}. Store one "
                "with --append, or put its analysis earlier in the recipe."
            )
        name = given.get(option) or names[0]
        return request.earlier.get(name) or nwbfi.load_results(request.source, name)[name]

    text = "A result in SOURCE, or an earlier one of the recipe. Default: the only one."
    return Feed(make, [Option(option, str, None, Help(text, "NAME"))])


_BY_NAME = {
    "series": _feed(_all_series),
    "energy": _feed(_energy),
    "outlines": _feed(_outlines),
    "fits": _feed(_fits, *ALL_RESPONSE_OPTIONS),
    "prior": _feed(_prior),
    "units": _feed(_units_query, "units"),
}
RESPONSES = _feed(_responses, *ALL_RESPONSE_OPTIONS)


def _takes_baseline(declared: Declaration) -> bool:
    wanted = declared.parameters.get("baseline")
    return wanted is not None and wanted.default is REQUIRED


def feed_of(declared: Declaration, name: str) -> Feed | None:
    """Return what feeds a parameter; None if it is an ordinary option."""
    is_first = name == next(iter(declared.parameters))
    kinds = alternatives(
        annotations_of(declared.function).get(name, Responses if is_first else Any)
    )
    is_data = declared.parameters[name].default is REQUIRED and str not in kinds
    if name in _BY_NAME and (is_data or name == "units"):
        return _BY_NAME[name]
    if _takes_baseline(declared) and (is_first or name == "baseline"):
        return _feed(_unsubtracted if is_first else _baseline, *ALL_RESPONSE_OPTIONS)
    if Result in kinds:
        return _stored_result(declared.flags.get(name, name))
    if Session in kinds and pd.DataFrame in kinds:
        return _feed(_trials, "table", "where", "trials", "trials_key")
    if Session in kinds:
        return _feed(_session, "series")
    if Responses in kinds and len(kinds) == 2:  # or a sequence of them
        return replace(_feed(_several), uses=ALL_RESPONSE_OPTIONS)
    return RESPONSES if Responses in kinds else None

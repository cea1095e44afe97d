"""An analysis is declared once, by `declare`. All else that is known of it comes from here."""

import functools
import inspect
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar, cast, overload

import numpy as np
import pandas as pd

from nwbfi.core import calls, catalogue, cells, docstrings, usage
from nwbfi.core.arguments import bound_arguments, signature_of
from nwbfi.core.checks import on_use, registry
from nwbfi.core.columns import names_of
from nwbfi.core.errors import InputError, check_choice, collecting, flag, unknown, warn
from nwbfi.core.labelling import with_labels, without_labels
from nwbfi.core.origin import MadeBy, StoredSeries
from nwbfi.core.responses import Responses
from nwbfi.core.result import Provenance, Result, plain, provenance_of, with_provenance
from nwbfi.core.session import Session, store_of

F = TypeVar("F", bound=Callable[..., Result])

_MOST_LISTED = 1000  # values of an array among the parameters


@dataclass(frozen=True, eq=False)
class Declaration:
    """An analysis. The fields are the arguments of `declare`."""

    function: Callable[..., Result]
    kind: str
    command: str | None
    when: str | None
    only: tuple[str, ...]
    flags: Mapping[str, str]
    stored_as: str
    cites: tuple[str, ...]
    measures: tuple[str, ...]
    needs: Mapping[str, str | Sequence[str]]
    time_course: bool
    random: bool
    formerly: Mapping[str, Any]
    figure: Callable[..., object] | None
    one_at_a_time: bool = False

    @property
    def name(self) -> str:
        """The function's name."""
        return self.function.__name__

    @property
    def module(self) -> str:
        """The module that declares it."""
        return self.function.__module__ or "__main__"  # None if made by exec

    @property
    def built_in(self) -> bool:
        """Whether it is one of nwbfi's own."""
        return self.module.startswith("nwbfi.")

    @property
    def summary(self) -> str:
        """The first paragraph of its docstring."""
        return docstrings.summary(self.function)

    @property
    def parameters(self) -> Mapping[str, inspect.Parameter]:
        """The function's parameters. The first is its data."""
        return signature_of(self.function).parameters

    def __call__(self, *args: Any, **kwargs: Any) -> Result:
        """Check the arguments, run the function, and complete the result's provenance."""
        first = next(iter(self.parameters))
        data = args[0] if args else kwargs.get(first)
        if self.one_at_a_time and (parts := cells.parts_of(data)):
            together = cells.merged(parts)
            args, kwargs = (together, *args[1:]), kwargs if args else _without(kwargs, first)
        bound = bound_arguments(self.function, args, kwargs)
        given = set(bound.arguments)
        bound.apply_defaults()
        arguments = dict(bound.arguments)
        if usage.is_tracking():  # a step inside another analysis, which keeps the record
            return self._completed(self.function(*args, **kwargs), arguments, [])
        off = registry.skip_checks(*on_use.skipped_for(data))
        with off, collecting() as notes, usage.tracking() as read:
            for idle in self._without_effect(arguments, given):
                warn(idle)
            result = self._completed(self._checked_call(bound, read), arguments, notes)
            skipped = registry.skipped()
        result, arguments = without_labels(result), arguments | {first: data}
        # A lab's function may read any column without a word.
        used = calls.names_in(result, read) if self.built_in else calls.EVERYTHING
        call = calls.record_call(self.name, arguments, result, used)
        parameters = dict(result.provenance.parameters)
        if edits := calls.edits_in(call):
            parameters["edits"] = edits
        if skipped:
            parameters["skip_checks"] = call["skip_checks"] = skipped
        # Labels come last, so that the digest covers only the columns that the analysis used.
        return with_provenance(
            with_labels(result, arguments),
            call=call,
            digest=calls.digest_of_call(call),
            parameters=parameters,
        )

    def _checked_call(self, bound: inspect.BoundArguments, read: set[str]) -> Any:
        """Run the function between the checks of its data, and with their corrections."""
        (first, data), *_ = bound.arguments.items()
        bound.arguments[first] = on_use.before(self.kind, data, bound.arguments, self.built_in)
        result = self.function(*bound.args, **bound.kwargs)
        if isinstance(result, Result):
            on_use.after(data, result, read)
        return result

    def _without_effect(self, arguments: Mapping[str, Any], given: set[str]) -> Iterator[str]:
        for option, needed in self.needs.items():
            if option not in given or plain(arguments[option]) == plain(
                self.parameters[option].default
            ):
                continue
            conditions = names_of(needed)
            if any(_holds(condition, arguments) for condition in conditions):
                continue
            others = " or ".join(flag(one.removeprefix("not ")) for one in conditions)
            relation = "with" if conditions[0].startswith("not ") else "without"
            spelled = f" ({option})" if "_" in option else ""
            named = flag(self.flags.get(option, option))
            yield f"{named}{spelled} has no effect {relation} {others}."

    def _completed(self, result: Any, arguments: Mapping[str, Any], notes: list[str]) -> Result:
        if not isinstance(result, Result) or result.kind != self.kind:
            raise InputError(f"{self.name} must return a Result of the kind {self.kind!r}.")
        (_, data), *options = arguments.items()
        made = result.provenance
        if isinstance(data, Responses) and not (made.unit_ids or made.trial_ids):
            made = _of_all(data, made)
        parameters = {name: _described(value) for name, value in options if name != "seed"}
        inherited = [note for value in arguments.values() for note in _notes_of(value)]
        seed = arguments.get("seed", made.seed)
        return with_provenance(
            result,
            made,
            parameters=parameters | dict(made.parameters),
            seed=None if seed is None else int(seed),
            notes=tuple(dict.fromkeys([*inherited, *made.notes, *notes])),
        )


def _without(arguments: Mapping[str, Any], name: str) -> dict[str, Any]:
    return {key: value for key, value in arguments.items() if key != name}


def _holds(condition: str, arguments: Mapping[str, Any]) -> bool:
    value = arguments[condition.removeprefix("not ")]
    is_set = value is not None and np.size(value) > 0 and (np.ndim(value) > 0 or bool(value))
    return is_set != condition.startswith("not ")


def _of_all(responses: Responses, made: Provenance) -> Provenance:
    """An analysis that does not say which trials and units it used has used them all."""
    return provenance_of(responses, made.notes, **made.parameters)


def _described(value: Any) -> Any:
    """Return an option as it is, and data in a few words: `Provenance.call` has the rest."""
    if isinstance(value, StoredSeries) and value.origin:
        return value.origin.path
    if isinstance(value, np.ndarray | pd.Series | pd.Index | pd.DataFrame):
        small = value.size <= _MOST_LISTED and not isinstance(value, pd.DataFrame)
        return plain(value) if small else f"values of shape {value.shape}"
    if isinstance(value, dict):
        return {str(key): _described(item) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        many = len(value) > _MOST_LISTED
        return f"{len(value)} values" if many else [_described(item) for item in value]
    if isinstance(value, Result):
        return f"a result of {value.kind}"
    simple = value is None or isinstance(value, str | int | float | np.generic)
    return plain(value) if simple else f"a {type(value).__name__}"


def _notes_of(value: Any) -> Sequence[str]:
    """Return the warnings that were given on the way to an input."""
    if isinstance(value, Responses):
        return value.notes
    if isinstance(value, Result):
        return value.provenance.notes
    if isinstance(value, Session):
        return store_of(value).notes
    if isinstance(value, dict | list | tuple):
        items = value.values() if isinstance(value, dict) else value
        inputs = (item for item in items if isinstance(item, Responses | Result | Session))
        return [note for item in inputs for note in _notes_of(item)]
    made = getattr(value, "made_by", None)
    return made.notes if isinstance(made, MadeBy) else ()


def _check(declared: Declaration) -> None:
    parameters = declared.parameters.values()
    if not parameters or any(p.kind in (p.VAR_POSITIONAL, p.VAR_KEYWORD) for p in parameters):
        raise InputError(f"{declared.name} must take its data first, and name each of its options.")
    needed = [one for many in declared.needs.values() for one in names_of(many)]
    for name in [*declared.needs, *needed, *declared.only, *declared.flags, *declared.formerly]:
        if name.removeprefix("not ") not in declared.parameters:
            raise unknown(f"parameter of {declared.name}", name, declared.parameters)
    if not declared.built_in:
        # The other types promise columns, and only nwbfi's own analyses are held to them.
        check_choice("stored_as", declared.stored_as, ["AnalysisResult"])


@overload
def declare(function: F, /) -> F: ...
@overload
def declare(function: None = None, /, **facts: Any) -> Callable[[F], F]: ...
def declare(  # type: ignore[misc]
    function: Callable[..., Result] | None = None,
    /,
    *,
    command: str | bool = True,
    cites: Sequence[str] = (),
    measures: Sequence[str] = (),
    figure: Callable[..., object] | None = None,
    needs: Mapping[str, str | Sequence[str]] | None = None,
    time_course: bool = True,
    random: bool = True,
    kind: str | None = None,
    stored_as: str = "AnalysisResult",
    when: str | None = None,
    only: Sequence[str] = (),
    flags: Mapping[str, str] | None = None,
    formerly: Mapping[str, Any] | None = None,
    one_at_a_time: bool = False,
) -> Any:
    """Make a function an analysis: with checks, provenance, a command and a recipe entry.

    The function takes its data first, usually `Responses`, and returns a `Result`. Its annotations
    are the checks and the options' types, and its numpydoc docstring is the command's help.

    Parameters
    ----------
    function : callable
        Given by ``@declare``, or later by ``@declare(...)``.
    command : str or bool
        The name of its command and recipe entry. Default: the function's. False for neither.
    cites : sequence of str
        References for the report, in full or by one of nwbfi's keys such as ``"liu2026"``.
    measures : sequence of str
        The columns that hold its estimates.
    figure : callable, optional
        ``figure(result, ax)`` draws a result on a matplotlib Axes.
    needs : mapping, optional
        Options that have no effect without one of some others, as in ``{"confidence":
        "n_bootstrap"}``; or with another, as in ``{"pairing": "not between"}``.
    time_course : bool
        False if it merges time bins, so that ``--bin`` has no effect.
    random : bool
        False if it draws nothing, so that ``--seed`` has no effect.
    kind : str, optional
        The kind of its results. Default: the function's name.
    stored_as : str
        The NWB type of its results.
    when : str, optional
        Where analyses share a command, the option that chooses this one.
    only : sequence of str
        Its options that the shared command refuses, rather than warns of, without `when`.
    flags : mapping of str to str, optional
        Options whose name in commands and recipes is not the parameter's.
    formerly : mapping, optional
        For an option that is newer than some stored results, the value that gives their method.
    one_at_a_time : bool
        True if it judges each unit on the trials where that unit is not NaN. It then also takes a
        list or a dict of `Responses`, for cells that were recorded one at a time.

    Returns
    -------
    callable

    Examples
    --------
    >>> import nwbfi, pandas as pd
    >>> @nwbfi.declare
    ... def peak_rate(responses: nwbfi.Responses) -> nwbfi.Result:
    ...     peak = responses.rates.max(axis=(0, 2))
    ...     table = pd.DataFrame({"unit_id": responses.units.index, "peak": peak})
    ...     return nwbfi.Result("peak_rate", table, {"peak": nwbfi.Quantity("", "Highest rate")})
    >>> peak_rate(nwbfi.Responses([[1, 4], [3, 2]])).provenance.trial_ids
    (0, 1)
    """

    def decorate(body: F) -> F:
        own_command = body.__name__.replace("_", "-") if command is True else command
        declared = Declaration(
            function=body,
            kind=kind or body.__name__,
            command=own_command or None,
            when=when,
            only=tuple(only),
            flags=dict(flags or {}),
            stored_as=stored_as,
            cites=tuple(names_of(cites)),
            measures=tuple(names_of(measures)),
            needs=dict(needs or {}),
            time_course=time_course,
            random=random,
            formerly=dict(formerly or {}),
            figure=figure,
            one_at_a_time=one_at_a_time,
        )
        _check(declared)
        catalogue.register(declared)

        @functools.wraps(body)
        def analysis(*args: Any, **kwargs: Any) -> Result:
            return declared(*args, **kwargs)

        analysis.declaration = declared  # type: ignore[attr-defined]
        return cast(F, analysis)

    return decorate if function is None else decorate(function)

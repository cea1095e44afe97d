"""A command or a recipe entry, made from the declarations of the analyses that it serves."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any, get_origin

from nwbfi.core import catalogue
from nwbfi.core.checks.registry import skip_checks
from nwbfi.core.columns import names_of
from nwbfi.core.declaration import Declaration
from nwbfi.core.errors import InputError, collecting, flag, unknown, warn
from nwbfi.core.result import Result, with_more_notes
from nwbfi.steps.feeds import ALL_RESPONSE_OPTIONS, Feed, feed_of
from nwbfi.steps.options import YIELDING, Help, ResponseOptions
from nwbfi.steps.request import Request
from nwbfi.steps.spelling import REQUIRED, Option, spelled_options

Given = Mapping[str, Any]
"""The options that a user gave, by name."""

# The shared options do these parameters' work.
_SHARED = ("seed", "where")


class Variant:
    """One analysis on a file: what feeds its data, and the options for the rest."""

    def __init__(self, declared: Declaration) -> None:
        self.declared = declared
        self.feeds: dict[str, Feed] = {}
        self.own: list[Option] = []
        for name, parameter in declared.parameters.items():
            if feed := _chained(name) or feed_of(declared, name):
                self.feeds[name] = feed
            elif name not in _SHARED:
                self.own += (options := list(spelled_options(declared, name)))
                if parameter.default is REQUIRED and not options:
                    raise InputError(
                        f"A command cannot give {declared.name} its {name!r}. Give that a default, "
                        "or declare the analysis with command=False."
                    )

    @cached_property
    def options(self) -> dict[str, Option]:
        """All its options, by name."""
        fed = [option for feed in self.feeds.values() for option in feed.options]
        return {option.name: option for option in [*fed, *self.own]}

    def uses(self, shared: ResponseOptions) -> set[str]:
        """Return which of the shared options and the seed have an effect."""
        used = {"units_table", "skip_check"}
        used |= {name for feed in self.feeds.values() for name in feed.uses}
        if not self.declared.time_course and shared.baseline is None:
            used.discard("bin")
        return used | ({"seed"} if self.declared.random else set())

    def _arguments(self, given: Given) -> dict[str, Any]:
        arguments: dict[str, Any] = {}
        for option in self.own:
            if option.name not in given:
                continue
            if option.parameter in arguments:
                rivals = [flag(one.name) for one in self.own if one.parameter == option.parameter]
                raise InputError(f"Give either {' or '.join(rivals)}, not both.")
            value = given[option.name]
            if isinstance(value, list) and get_origin(option.kind) is not list:
                if len(value) != 1:  # another analysis of this command takes several
                    raise InputError(
                        f"{flag(selector_of(self.declared))} takes one {flag(option.name)}. Hold "
                        "the others fixed with --where."
                    )
                value = value[0]
            arguments[option.parameter] = option.convert(value)
        return arguments

    def run(self, request: Request, given: Given) -> Result:
        """Take the data from the file, and call the analysis."""
        arguments = self._arguments(given)
        fed: dict[str, Any] = {}
        for name, feed in self.feeds.items():
            own = {one.name: given[one.name] for one in feed.options if one.name in given}
            fed[name] = feed.make(request, fed, **own)
        if "seed" in self.declared.parameters:
            arguments["seed"] = request.seed
        return self.declared(**fed, **arguments)


def _chained(name: str) -> Feed | None:
    """Feed ``curves`` by running the analysis that makes them, with its own options."""
    if name != "curves":
        return None
    inner = Variant(catalogue.of_kind("fisher_curves")[0])
    return Feed(
        lambda request, fed, **given: inner.run(request, given),
        list(inner.options.values()),
        ALL_RESPONSE_OPTIONS,
    )


def selector_of(declared: Declaration) -> str:
    """Return the option that chooses an analysis among those of its command."""
    return declared.flags.get(declared.when or "", declared.when or "")


class Step:
    """The analyses of one command. The first is the default, and its options' defaults hold."""

    def __init__(self, command: str) -> None:
        self.command = command
        self.variants = [Variant(declared) for declared in catalogue.of_command(command)]
        if not self.variants:
            raise unknown("analysis", command, catalogue.commands())
        shared = {*ALL_RESPONSE_OPTIONS, "name", "append", "output", "replace", "csv", "plot"}
        if clash := sorted((shared - set(YIELDING)) & self.options.keys()):
            raise InputError(f"Every command has {flag(clash[0])}. Rename that of {command!r}.")

    @cached_property
    def options(self) -> dict[str, Option]:
        """The step's own options, by name."""
        merged: dict[str, Option] = {}
        for variant in self.variants:
            selector = selector_of(variant.declared)
            if selector and selector not in variant.options:
                merged[selector] = Option(selector, bool, False, Help(variant.declared.summary))
            for name, option in variant.options.items():
                everywhere = all(name in other.options for other in self.variants)
                if name == selector:
                    text = f"{variant.declared.summary} {option.help.text}"
                    option = replace(option, default=None, help=replace(option.help, text=text))
                elif option.default is REQUIRED and not everywhere:
                    option = replace(option, default=None)
                merged.setdefault(name, option)
        return merged

    def variant(self, given: Given) -> Variant:
        """Return the analysis that these options choose, refusing ones that do not go together."""
        default, *others = self.variants
        chosen = [
            one for one in others if given.get(selector_of(one.declared), False) is not False
        ] or [default]
        if len(chosen) > 1:
            rivals = " and ".join(flag(selector_of(one.declared)) for one in chosen)
            raise InputError(f"{rivals} are separate analyses. Run one at a time.")
        variant = chosen[0]
        for other in self.variants:
            for name in (other.declared.flags.get(one, one) for one in other.declared.only):
                is_set = given.get(name, self.options[name].default) != self.options[name].default
                if is_set and name not in variant.options:
                    raise InputError(self._misplaced(name, variant))
        required = [name for name, one in variant.options.items() if one.default is REQUIRED]
        if not given.keys() >= set(required):
            instead = "".join(f", or {flag(selector_of(one.declared))}" for one in others)
            raise InputError(f"Give {' and '.join(map(flag, required))}{instead}.")
        return variant

    def _misplaced(self, name: str, chosen: Variant) -> str:
        if chosen is not self.variants[0]:
            return f"{flag(name)} has no effect with {flag(selector_of(chosen.declared))}."
        owners = [selector_of(one.declared) for one in self.variants if name in one.options]
        return f"{flag(name)} has no effect without {' or '.join(map(flag, owners))}."

    def _without_effect(self, request: Request, given: Given, variant: Variant) -> Iterator[str]:
        selectors = {selector_of(one.declared) for one in self.variants}
        for name in given:
            if name not in variant.options and name not in selectors:
                yield self._misplaced(name, variant)
        for name in sorted(request.asked - variant.uses(request.options)):
            why = {"bin": "it merges the bins", "seed": "it draws nothing at random"}.get(name)
            if not variant.uses(request.options) >= ALL_RESPONSE_OPTIONS - {"bin"}:
                why = why if name == "seed" else "it counts no spikes in trials"
            yield f"{flag(name)} has no effect on {variant.declared.name}: {why}."

    def run(self, request: Request, given: Given) -> Result:
        """Run the chosen analysis. Every warning on the way is among the result's notes."""
        variant = self.variant(given)
        defaults = {
            name: self.options[name].default
            for name, option in variant.options.items()
            if self.options[name].default not in (option.default, None, REQUIRED)
        }
        with collecting() as notes, skip_checks(*names_of(request.options.skip_check)):
            for idle in self._without_effect(request, given, variant):
                warn(idle)
            result = variant.run(request, {**defaults, **given})
        return with_more_notes(result, notes)

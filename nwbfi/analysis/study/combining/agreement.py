"""Whether the results that are to be pooled were made alike."""

import json
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from nwbfi.analysis.study.combining.stacking import Roll, Stack
from nwbfi.core.errors import InputError, listing, warn
from nwbfi.core.result import Result

# These change the error bars of a recording's own estimates, which pooling does not use.
_HARMLESS = {"n_permutations", "n_bootstrap", "n_subsets", "confidence", "workers", "recordings"}
# Where these differ, the numbers are not of the same thing.
_DECISIVE = {"window", "align", "bin_size", "stimulus", "choice", "model", "criterion", "unit"}
_DECISIVE |= {"response_unit", "series"}
_SAME_LENGTH = 1.1  # the most by which the typical windows of two recordings may differ


def _flat(parameters: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, value in parameters.items():
        if name in _HARMLESS:
            continue
        if isinstance(value, Mapping):
            yield from _flat(value, prefix if name == "responses" else f"{prefix}{name} ")
        else:
            yield f"{prefix}{name}", value


def _settings(result: Result, stacks: Sequence[Stack]) -> dict[str, Any]:
    design = (result.provenance.labels or {}).get("design", {})
    found = {name: design[name] for name in ("window", "response_unit") if name in design}
    found |= dict(_flat(result.provenance.parameters))
    found |= {f"values of {name!r}": values for name, values in design.get("levels", {}).items()}
    known = result.quantities
    found |= {f"{s.measure} unit": known[s.measure].unit for s in stacks if s.measure in known}
    if not any("bin" in name for stack in stacks for name in stack.keys):
        found.pop("bin_size", None)  # the whole window is the same however it was cut
    if isinstance(stimulus := found.get("stimulus"), str):
        found["stimulus"] = [stimulus]
    return found


def _spelled(value: Any) -> str:
    """Write a setting so that 1 equals 1.0, and 0.1 + 0.2 equals 0.3."""
    if isinstance(value, list):
        return f"[{', '.join(map(_spelled, value))}]"
    is_number = isinstance(value, int | float) and not isinstance(value, bool)
    return f"{value + 0.0:.6g}" if is_number else json.dumps(value, ensure_ascii=False)


def _in_words(setting: str, files: Mapping[str, list[str]]) -> str:
    common = sorted(files, key=lambda value: -len(files[value]))
    shown = [
        f"{value if len(value) < 60 else value[:55] + '...'} in {listing(files[value], 2)}"
        for value in common[:3]
    ]
    more = f"; and {len(common) - 3} more" if len(common) > 3 else ""
    return f"{setting}: {'; '.join(shown)}{more}".replace("null in", "none in")


def _mixed(files: Mapping[str, list[str]], groups: Sequence[set[str]]) -> bool:
    """Return whether any group holds recordings of two settings."""
    return any(sum(not group.isdisjoint(own) for own in files.values()) > 1 for group in groups)


def _files_of_groups(stacks: Sequence[Stack], by: list[str], roll: Roll) -> list[set[str]]:
    files = np.array([file for file, _ in roll.recordings], object)
    groups = []
    for stack in stacks:
        rows = stack.keys.groupby(by, observed=True).indices.values() if by else [slice(None)]
        groups += [set(files[np.unique(stack.data.recordings[own])]) for own in rows]
    return groups


def _sizes(analysis: str, results: Mapping[str, Result], stacks: Sequence[Stack]) -> Iterator[str]:
    """Say where windows of no stated length, or whole populations, differ in size."""
    designs = [(one.provenance.labels or {}).get("design", {}) for one in results.values()]
    lengths = [one["seconds"] for one in designs if "seconds" in one and "window" not in one]
    if lengths and max(lengths) > _SAME_LENGTH * min(lengths):
        yield (
            f"The recordings of {analysis!r} count spikes over different times, from "
            f"{min(lengths):.3g} to {max(lengths):.3g} s. Most measures grow with that time: give "
            "all the same --window."
        )
    for stack in stacks:
        sized = {"n_units", "subsample"} & {*stack.keys}
        if stack.of == "recordings" and not sized and np.ptp(stack.sizes):
            yield (
                f"The populations of {analysis!r} have from {stack.sizes.min()} to "
                f"{stack.sizes.max()} units, and a population's measures depend on its size. For "
                "information, give all one --subsample, or use nwbfi summarize."
            )
            return


def check_alike(
    results: Mapping[str, Result], stacks: Sequence[Stack], by: list[str], roll: Roll, allow: bool
) -> None:
    """Refuse to pool numbers that are not of one thing, and warn of any other difference."""
    analysis, groups = stacks[0].analysis, _files_of_groups(stacks, by, roll)
    used = set().union(*groups)
    results = {file: one for file, one in results.items() if file in used}
    settings = {file: _settings(one, stacks) for file, one in results.items()}
    # An older result records less: of those things, only what both state is compared.
    optional = ("values of", "response_unit")
    decisive: list[str] = []
    others: list[str] = []
    for setting in dict.fromkeys(name for own in settings.values() for name in own):
        files = defaultdict(list)
        for file, own in settings.items():
            if setting in own or not (setting.startswith(optional) or setting.endswith(" unit")):
                files[_spelled(own.get(setting))].append(file)
        if len(files) > 1:
            grave = setting.rpartition(" ")[2] in _DECISIVE and _mixed(files, groups)
            (decisive if grave else others).append(_in_words(setting, files))
    if decisive and not allow:
        raise InputError(
            f"The results of {analysis!r} were not made alike, so they are not pooled. They differ "
            f"in {'. And in '.join(decisive)}. Run one recipe on all the recordings, keep them "
            "apart with --by, or pass --allow-different."
        )
    for difference in [*decisive, *others]:
        warn(f"The pooled results of {analysis!r} differ in {difference}.")
    for note in _sizes(analysis, results, stacks):
        warn(note)

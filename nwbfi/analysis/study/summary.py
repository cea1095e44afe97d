"""Many recordings' results, as one result: how information changes across them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from nwbfi.analysis.study import courses, measures, roster, sizes, wording
from nwbfi.analysis.study.roster import LeftOut, Recording
from nwbfi.analysis.study.trends import Group
from nwbfi.analysis.study.weighting import with_fixed_weights
from nwbfi.core.columns import numeric_column
from nwbfi.core.errors import InputError, listing, plural, unknown
from nwbfi.core.limits import check_count
from nwbfi.core.result import Quantity, Result, provenance_of

Pair = tuple[str, str]


@dataclass(frozen=True)
class Design:
    """What to compare. `nwbfi.study_summary` describes each option."""

    against: str | None = None
    by: Sequence[str] = ()
    stage: str | None = None
    condition: str | None = None
    compare: Sequence[Pair] = ()
    control: Sequence[str] = ()
    analysis: str | None = None
    subsample: int | Mapping[str, int] | None = None
    n_permutations: int = 10_000
    confidence: float = 0.95
    seed: int = 0
    level_weights: str = "auto"
    errors: str = "robust"

    def __post_init__(self) -> None:
        check_count("n_permutations", self.n_permutations, least=1)
        check_count("seed", self.seed, most=2**63 - 1)
        asked = self.subsample
        for size in asked.values() if isinstance(asked, Mapping) else [asked]:
            if size is not None:
                check_count("subsample", size, least=1)
        for pair in self.compare:
            if isinstance(pair, str) or len(set(pair)) != 2 or len(pair) != 2:
                raise InputError(f"compare takes pairs of different analyses; got {pair!r}.")


def _resolved(design: Design, recordings: Sequence[Recording]) -> Design:
    """Check the names of analyses, pair the conditions, and choose the main analysis."""
    named = {name: result for one in recordings for name, result in one.results.items()}
    fisher = {name: r for name, r in named.items() if r.kind == "fisher_information"}
    compare = [(a, b) for a, b in design.compare]
    for name in [*(name for pair in compare for name in pair), *filter(None, [design.analysis])]:
        if name not in fisher:
            raise unknown("result of 'fisher' named", name, fisher)
    for name in design.subsample if isinstance(design.subsample, Mapping) else []:
        if name not in named or not sizes.is_sized(named[name]):
            raise unknown("analysis", name, [n for n, r in named.items() if sizes.is_sized(r)])
    if design.condition and not compare:
        firsts: dict[str, str] = {}
        compare = [(firsts.setdefault(name.rpartition(":")[0], name), name) for name in fisher]
        compare = [(a, b) for a, b in compare if a != b]

    def prominence(name: str) -> tuple[bool, float, int]:
        start, stop = measures.window_of(fisher[name]) or (0, 0)
        count = 0 if design.condition else sizes.capacity(fisher[name])
        return name.startswith("fisher_information"), stop - start, count

    main = design.analysis or max(fisher, key=prominence, default="")
    return replace(design, compare=compare, analysis=main)


def _by_analysis(
    recordings: Mapping[str, Recording], files: pd.Index
) -> dict[str, dict[str, Result]]:
    found: dict[str, dict[str, Result]] = {}
    for file in files:
        for name, result in recordings[file].results.items():
            if result.kind in measures.KINDS:
                found.setdefault(name, {})[file] = result
    return found


def _values(
    recordings: Mapping[str, Recording], files: pd.Index, size_of: Mapping[Pair, int], main: str
) -> pd.DataFrame:
    """List every number of every recording, those of the main analysis first."""
    rows = [
        (file, *value)
        for name, results in sorted(
            _by_analysis(recordings, files).items(), key=lambda a: a[0] != main
        )
        for file, result in results.items()
        for value in measures.values_of(name, result, size_of.get((file, name)))
    ]
    return pd.DataFrame(rows, columns=["file", *measures.Value._fields]).dropna(subset="value")


def _covariate(
    name: str, recordings: Mapping[str, Recording], table: pd.DataFrame, values: pd.DataFrame
) -> pd.Series:
    """Find a number per recording: in the user's table, the roster, the measures or a result."""
    facts = pd.DataFrame([recordings[file].facts for file in table.index], table.index)
    single = values[~values["role"].isin(["bin", "split"])]
    rows = single[
        (single["measure"] == name) | (single["analysis"] + "." + single["measure"] == name)
    ]
    if name in facts:
        found = pd.Series(numeric_column(facts, name, "sessions"), table.index)
    elif name in ("order", "day"):
        found = table[name]
    elif rows["file"].duplicated().any():
        options = listing(rows["analysis"].unique() + f".{name}")
        raise InputError(f"Several results have {name!r}. Choose one: {options}.")
    elif len(rows):
        found = rows.set_index("file")["value"]
    else:
        found = pd.Series(
            {f: measures.stored_number(o.results, name) for f, o in recordings.items()}
        )
        if found.isna().all():
            known = [*facts.select_dtypes("number"), "order", "day", *single["measure"].unique()]
            raise unknown("number per recording called", name, known)
    return found.astype(float).reindex(table.index).replace([np.inf, -np.inf], np.nan)


def _enrolled(
    recordings: Sequence[Recording], sessions: pd.DataFrame | None, design: Design
) -> tuple[list[Recording], Design, list[LeftOut], list[str]]:
    """Join the table of sessions, and merge each day's conditions."""
    kept, left_out, notes = (
        (list(recordings), [], []) if sessions is None else roster.joined(recordings, sessions)
    )
    staged = any(pd.notna(one.facts.get("stage")) for one in kept)
    if staged and design.stage is None and "stage" not in design.by:
        design = replace(design, stage="stage")
    roster.check_facts(kept, [*design.by, *filter(None, [design.condition])])
    if design.condition:
        kept = roster.merged_by_day(kept, design.by, design.condition)
    roster.check_facts(kept, filter(None, [design.stage]))
    if len(kept) < 3:
        raise InputError(
            "A study needs at least 3 recordings; there are results of"
            f" {listing(o.file for o in kept)}."
        )
    subjects = {(roster.group_of(one, design.by), one.facts.get("subject")) for one in kept}
    if len(subjects) > len({group for group, _ in subjects}):
        notes.append(
            "Recordings of several subjects are pooled, so a difference between animals can look "
            "like a trend. Separate them with --by subject."
        )
    return kept, _resolved(design, kept), left_out, notes


def summarize(
    recordings: Sequence[Recording],
    sessions: pd.DataFrame | None,
    design: Design,
    recompute: sizes.Recompute,
    failures: Sequence[LeftOut] = (),
) -> Result:
    """Summarise recordings' results. `failures` says why some have none."""
    kept, design, left_out, notes = _enrolled(recordings, sessions, design)
    table = roster.roster(kept, design.by, design.stage)
    by_file, main = {one.file: one for one in kept}, str(design.analysis)
    if (tied := table.dropna(subset="day").duplicated(["group", "day"], keep=False)).any():
        notes.append(
            f"{listing(tied.index[tied], 4)} share start times, so they are in the order of the"
            " table, or else of their names. A 'date' column in the table sets the order."
        )
    size_of: dict[Pair, int] = {}
    matched: dict[str, dict[Pair, Pair]] = {}
    for group, members in table.groupby("group", sort=False):
        if len(stages := members["stage"].unique()) > 2:
            notes.append(f"Of the stages {listing(stages)}, the first and the last are compared.")
        results = _by_analysis(by_file, members.index)
        for name, own in results.items():
            notes += measures.check_alike(name, own)
            left_out += [
                LeftOut(f, name, "has no such result") for f in members.index if f not in own
            ]
        lists = {name: list(own.values()) for name, own in results.items()}
        for name, size in sizes.choose(lists, design.compare, design.subsample).items():
            size_of |= {(file, name): size for file in results[name]}
        matched[group] = {
            (a, b): measures.matched_roles((a, b), results[a][file], results[b][file])
            for a, b in design.compare
            for file in [f for f in results.get(a, {}) if f in results.get(b, {})][:1]
        }

    asked = [*design.control, *filter(None, [design.against])]
    if unsized := [
        name for name in asked if not name.rpartition(".")[2].startswith(("i_", "perc"))
    ]:
        # A mistyped name should not wait for the recomputation.
        known = _values(by_file, table.index, {}, main)
        for name in unsized:
            _covariate(name, by_file, table, known)
    as_run = by_file
    by_file, too_small = sizes.at_sizes(by_file, size_of, recompute)
    for file, name, _ in too_small:
        del size_of[file, name]
    notes += _fix_weights(by_file, table, size_of, design.level_weights)
    values = _values(by_file, table.index, size_of, main)
    if values.empty or (main and main not in set(values["analysis"])):
        why = (
            f"{too_small[0].file} has {too_small[0].reason}. Ask for a smaller --subsample."
            if too_small
            else ("Run a recipe with fisher, correlations, halves or eyes.")
        )
        raise InputError(f"No recording has a measure to follow. {why}")

    has_index = "learning_index" in {*kept[0].facts, *values["measure"]}
    against = design.against or ("learning_index" if has_index else "order")
    table["against"] = _covariate(against, by_file, table, values)
    left_out += [
        LeftOut(file, "the correlations", f"has no {against}")
        for file in table.index[table["against"].isna()]
    ]
    further = pd.DataFrame({n: _covariate(n, by_file, table, values) for n in design.control})
    values = values.join(table[["group", "order", "stage", "against"]], on="file")
    tables = _tables(values, table, further, matched, design)
    tables |= courses.further_tables(as_run, by_file, size_of, table, main, design.confidence)
    if gone := _listed([*too_small, *left_out], failures):
        tables["left_out"] = pd.DataFrame(gone)
        files = dict.fromkeys(entry.file for entry in gone)
        notes.append(f"Left out of some or all analyses: {listing(files)}. See 'left_out'.")
    if undefined := int(tables["main"]["rho"].isna().sum()):
        notes.append(
            f"rho is NaN in {plural(undefined, 'row')}: there are under 3 recordings, or the "
            f"measure or {against} does not vary."
        )
    if "controls" in tables and (lost := tables["controls"]["rho"].isna()).any():
        notes.append(
            f"Holding {listing(tables['controls']['control'][lost].unique())} constant leaves"
            f" nothing to correlate, so that rho is NaN: it ranks the recordings just as {against}"
            " or the measure does."
        )
    resolved = {
        "against": against,
        "analysis": design.analysis,
        "by": design.by,
        "control": design.control,
        "stage": design.stage,
    }
    return Result(
        "study_summary",
        tables["main"],
        wording.QUANTITIES
        | courses.QUANTITIES
        | {"against": Quantity("", f"The recording's {against}")},
        tables={name: part for name, part in tables.items() if name != "main"},
        summary=wording.summary(tables, main, against),
        method=wording.method(tables, against, design.n_permutations),
        provenance=provenance_of(None, notes, **resolved),
    )


def _fix_weights(
    recordings: dict[str, Recording], table: pd.DataFrame, size_of: Mapping[Pair, int], how: str
) -> list[str]:
    """Replace each group's information by that under one set of level weights, and say so."""
    notes = []
    for _, members in table.groupby("group", sort=False) if how != "own" else []:
        for name, results in _by_analysis(recordings, members.index).items():
            own = {file: one for file, one in results.items() if (file, name) in size_of}
            if not own or next(iter(own.values())).kind != "fisher_information":
                continue
            size = size_of[next(iter(own)), name]
            changed, said = with_fixed_weights(name, own, size, always=how == "fixed")
            notes += said
            for file, result in changed.items():
                one = recordings[file]
                recordings[file] = replace(one, results={**one.results, name: result})
    return notes


def _listed(left_out: list[LeftOut], failures: Sequence[LeftOut]) -> list[LeftOut]:
    """Where a run said why a result is missing, give its reason in place of the bare fact."""

    def explained(entry: LeftOut) -> bool:
        return entry.reason.endswith(("no results", "no such result")) and any(
            roster.same_file(entry.file, f.file)
            and (f.analysis == entry.analysis or not entry.analysis)
            for f in failures
        )

    return [*failures, *(entry for entry in left_out if not explained(entry))]


def _tables(
    values: pd.DataFrame,
    table: pd.DataFrame,
    further: pd.DataFrame,
    matched: Mapping[str, Mapping[Pair, Pair]],
    design: Design,
) -> dict[str, pd.DataFrame]:
    rows: dict[str, list[dict[str, Any]]] = {}
    for name, members in table.groupby("group", sort=False):
        stages = list(members.groupby("stage")["order"].mean().sort_values().index)
        own = values[values["group"] == name]
        group = Group(
            own,
            stages,
            design.n_permutations,
            design.confidence,
            design.seed,
            design.errors == "robust",
        )
        for label, found in {
            "main": group.correlations(),
            "stages": group.early_and_late(),
            "within_trial": group.within_trial(),
            "slopes": group.slopes(),
            "pairs": group.pairs(matched[name]),
            "controls": group.controls(further),
            "eye_splits": group.eye_splits(),
        }.items():
            rows.setdefault(label, []).extend({"group": name} | row for row in found)
    columns = ["file", "group", "order", "stage", "against", "analysis", "measure", "n_units"]
    single = values[~values["role"].isin(["bin", "split"])]
    return {label: pd.DataFrame(found) for label, found in rows.items() if found} | {
        "values": single[[*columns, "value", "sd", "unit"]],
        "recordings": table.reset_index(),
    }

"""What a study's columns mean, and its findings and methods in words."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from nwbfi.analysis.study.trends import COMPONENTS
from nwbfi.core.errors import listing, plural
from nwbfi.core.result import Quantity

_MEANINGS = {
    "file": "The recording",
    "group": "The recordings that are compared with each other",
    "date": "Start of the recording",
    "order": "Position of the recording in its group, from 1",
    "stage": "Stage of learning",
    "analysis": "Name of the stored result",
    "measure": "What was measured",
    "value": "The measure in this recording",
    "sd": "Sampling SD of the value, where it is known",
    "unit": "Unit of the value",
    "n_units": "Population size; NaN for a measure that does not depend on it",
    "n_recordings": "Number of recordings",
    "rho": "Spearman's rank correlation; partial where there is a control",
    "rho_low": "Lower end of the confidence interval",
    "rho_high": "Upper end of the confidence interval",
    "rho_uncontrolled": "Rank correlation on the same recordings without the control",
    "rho_p_value": "Two-sided permutation p-value for equal rho_a and rho_b",
    "p_value": "Two-sided p-value, not corrected for the number of tests",
    "mean": "Mean across recordings, in the measure's unit",
    "se": "Standard error of the mean across recordings",
    "time": "Centre of the time bin, in seconds where bins have times",
    "window": "What was compared so that the windows are equally long",
    "control": "What was held constant",
    "n_controls": "Number of variables held constant",
    "split_by": "What trials were ranked by; a is the nearest or slowest, and b the opposite",
    "fraction": "Share of the trials that was kept",
    "reason": "Why the recording was left out",
}
QUANTITIES = {name: Quantity("", meaning) for name, meaning in _MEANINGS.items()}
QUANTITIES["day"] = Quantity("days", "Time since the group's first recording")
for _end, _which in [("a", "first"), ("b", "second")]:
    QUANTITIES |= {
        f"{name}_{_end}": Quantity("", f"{_MEANINGS[name]} (the {_which} of the two compared)")
        for name in ("stage", "analysis", "mean", "se", "rho")
    } | {f"n_{_end}": Quantity("", f"Number of recordings in the {_which} stage")}


def rows_of(tables: Mapping[str, pd.DataFrame], name: str, **equal: object) -> pd.DataFrame:
    """Return the rows of a table that have the given values; none if there is no such table."""
    if name not in tables:
        return pd.DataFrame()
    table = tables[name]
    return table[(table[list(equal)] == pd.Series(equal)).all(axis=1)]


def _p(row: Any) -> str:
    return "cannot be tested" if pd.isna(row.p_value) else f"p = {row.p_value:.2g}"


def _rho(row: Any) -> str:
    return _p(row) if pd.isna(row.rho) else f"rho {row.rho:.2f} ({_p(row)})"


def _findings(tables: Mapping[str, pd.DataFrame], group: str, main: str) -> list[str]:
    def rows(name: str, measure: str = "i_redundancy", **more: object) -> pd.DataFrame:
        return rows_of(tables, name, group=group, measure=measure, **more)

    lines = [
        f"{label}: {_rho(row)}"
        for label in ("I_redundancy", "I_real", "I_shuffle")
        for row in rows("main", label.lower(), analysis=main).itertuples()
    ]
    lines += [
        f"I_redundancy {row.stage_a} {row.mean_a:.3g}, {row.stage_b} {row.mean_b:.3g} ({_p(row)})"
        for row in rows("stages", analysis=main).itertuples()
    ]
    lines += [
        f"Its slope within the trial, {row.stage}: {row.mean:.3g} ({_p(row)})"
        for row in rows("slopes", "i_redundancy_slope", analysis=main).itertuples()
    ]
    lines += [
        f"{row.analysis_a} {row.mean_a:.3g}, {row.analysis_b} {row.mean_b:.3g} "
        f"({_p(row)}; {plural(int(row.n_units), 'unit')}, {row.window})"
        for row in rows("pairs", stage="all").itertuples()
    ]
    controls = rows("controls", analysis=main).dropna()
    if len(controls):
        single = controls[controls["control"] != COMPONENTS]
        left = single["rho"] * (-1) ** (single["rho_uncontrolled"] < 0)
        shown = [*left.nsmallest(1).index, *controls.index.difference(single.index)]
        lines += [
            f"Controlling for {row.control}"
            f"{'' if row.control == COMPONENTS else ', which explains most'}: {_rho(row)}"
            for row in controls.loc[shown].itertuples()
        ]
    return lines


def summary(tables: Mapping[str, pd.DataFrame], main: str, against: str) -> str:
    """Say what each group shows, and what was left out. ``tables["main"]`` is the main table."""
    lines = []
    for group, recordings in tables["recordings"].groupby("group", sort=False):
        own = rows_of(tables, "main", group=group, analysis=main, measure="i_redundancy")
        heading = plural(len(recordings), "recording")
        for row in own.itertuples():
            heading = (
                f"{main} of {row.n_recordings} of {heading} at {plural(int(row.n_units), 'unit')}"
            )
        lines.append(f"{'' if group == 'all' else f'{group}: '}{heading}, against {against}")
        lines += [f"  {line}" for line in _findings(tables, str(group), main)]
    if "left_out" in tables:
        gone = tables["left_out"]
        for row in gone.head(10).itertuples():
            lines.append(
                f"Left out{row.analysis and f' of {row.analysis}'}: {row.file}: {row.reason}"
            )
        if len(gone) > 10:
            lines.append(f"Also left out: {listing(gone['file'][10:].unique())}")
    return "\n".join(lines)


def method(tables: Mapping[str, pd.DataFrame], against: str, n_permutations: int) -> str:
    """Describe the statistics that were run."""
    sentences = {
        "main": (
            "Following Liu et al. (2026), information was averaged over subsets of one population "
            f"size within each group, and related to {against} across recordings by Spearman's "
            "rank correlation."
        ),
        "stages": "The first and last stages were compared by Welch's t-test.",
        "slopes": "Each recording's least-squares slope within the trial entered a t-test.",
        "pairs": (
            "Conditions or sets of units of one recording were compared by a paired t-test on "
            f"equally long windows, and their correlations by {n_permutations:,} permutations of "
            "their ranks within recordings."
        ),
        "controls": "Possible confounds were held constant by partial rank correlation.",
    }
    return " ".join(text for name, text in sentences.items() if name in tables)

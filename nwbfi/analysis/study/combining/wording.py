"""What a combination says of itself: its columns, its summary, its method and its warnings."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from nwbfi.analysis.study.combining.request import Request
from nwbfi.analysis.study.combining.stacking import UNNAMED
from nwbfi.analysis.study.roster import Recording
from nwbfi.core.errors import listing, plural
from nwbfi.core.result import Quantity, interval_quantities

Tables = Mapping[str, pd.DataFrame]
Line = tuple[Mapping[Any, Any], str]  # a row, and its words

FEW_SUBJECTS = 5
"""Up to this many subjects, each one's differences and trends are given too."""

_TOO_FEW = 3  # subjects, up to which the summary shows each
_MOST_MEASURES = 4  # in the summary
_MOST_LINES = 6  # of each kind, for each measure

_MEANINGS = {
    "analysis": "The name of the results that were pooled",
    "measure": "The column of those results",
    "measured_in": "The unit of the measure",
    "of": "What has one value of the measure: units, pairs or recordings",
    "axes": "The columns along which the measure is a curve",
    "n_pairs": "Number of pairs of units",
    "n_recordings": "Number of recordings",
    "n_subjects": "Number of subjects",
    "n_values": "Number of values in the mean",
    "about": "What the interval holds for: subjects like these, this subject or this recording",
    "p_value": "Two-sided p-value, from the same t distribution as the interval",
    "p_holm": "p_value corrected for the measure's comparisons along one column, by Holm's method",
    "column": "The column whose values are compared",
    "group_a": "The first group or analysis",
    "group_b": "The second group or analysis",
    "mean_a": "Mean of group_a, over the data that the difference uses",
    "mean_b": "Mean of group_b, over the data that the difference uses",
    "paired_within": "The level within which the groups were compared; empty if unpaired",
    "against": "The number or date that the slope is on",
    "within": "The level within which slopes were fitted; empty for a line through its means",
    "subject": "The subject",
    "recording": "The recording",
    "unit": "The unit's id in its recording",
    "value": "One value of the measure",
    "x": "The value of `against`; for a date, days since the first",
    "reason": "Why it was left out",
}
_ESTIMATES = {
    "mean": Quantity("", "Mean, in the measure's unit"),
    "difference": Quantity("", "mean_a - mean_b"),
    "slope": Quantity("", "Change of the measure per unit of `against`, or per day"),
}
QUANTITIES = {name: Quantity("", text) for name, text in _MEANINGS.items()}
QUANTITIES |= interval_quantities(_ESTIMATES, "nested interval")

_SCOPES = {
    "this subject": "With one subject, the interval comes from the scatter of recordings, and is "
    "about that subject only.",
    "this recording": "With one recording, the interval comes from the scatter of units, and is "
    "about that recording only. It ignores the noise that they share.",
}


def _with_interval(row: Mapping[Any, Any], name: str) -> str:
    low, high = row[f"{name}_low"], row[f"{name}_high"]
    text = f"{row[name]:.4g} " + ("(no interval)" if np.isnan(low) else f"[{low:.4g}, {high:.4g}]")
    return text + (f", p = {row['p_value']:.2g}" if row.get("p_value", np.nan) >= 0 else "")


def _sizes(row: Mapping[Any, Any]) -> str:
    nouns = [noun for noun in ("unit", "recording", "subject") if row.get(f"n_{noun}s")]
    return ", ".join(plural(int(row[f"n_{noun}s"]), noun) for noun in nouns)


class _Lines:
    """Writes the rows that are single numbers, and not points of a curve."""

    def __init__(self, tables: Tables, groups: list[str]) -> None:
        self.tables, self.groups = tables, groups
        measures = tables["measures"]
        self.curves = measures[measures["axes"] != ""]
        self.axes = {name for names in self.curves["axes"] for name in names.split(", ")}

    def rows(self, name: str) -> list[dict[Any, Any]]:
        table = self.tables.get(name, pd.DataFrame())
        on_axes = table[[axis for axis in self.axes if axis in table]].notna().any(axis=1)
        return table[~on_axes].to_dict("records")

    def name(self, row: Mapping[Any, Any], *more: str) -> str:
        groups = [f"{name} {row[name]}" for name in self.groups if not pd.isna(row.get(name))]
        return ", ".join([*groups, *more]) or "all"

    def means(self) -> Iterator[Line]:
        each = defaultdict(list)
        for row in self.rows("subjects"):
            text = f"{row['subject']} {_with_interval(row, 'mean')}"
            each[row["analysis"], row["measure"], self.name(row)].append(text)
        for row in self.rows(""):
            line = f"{self.name(row)}: {_with_interval(row, 'mean')}; {_sizes(row)}"
            if 1 < row["n_subjects"] <= _TOO_FEW:
                line += f"\n    {'; '.join(each[row['analysis'], row['measure'], self.name(row)])}"
            yield row, line

    def differences(self) -> Iterator[Line]:
        for row in self.rows("differences"):
            how = f"paired within {row['paired_within']}" if row["paired_within"] else "unpaired"
            name = self.name(row, f"{row['group_a']} - {row['group_b']}")
            yield row, f"{name}: {_with_interval(row, 'difference')}; {how}"

    def trends(self) -> Iterator[Line]:
        for row in self.rows("trends"):
            how = f"; within {row['within']}" if row["within"] else ""
            name = self.name(row, f"slope on {row['against']}")
            yield row, f"{name}: {_with_interval(row, 'slope')}{how}"

    def by_measure(self) -> Iterator[str]:
        """Write the first few measures, each with its means, differences and trends."""
        blocks: dict[str, dict[str, list[str]]] = {}
        parts = {"": self.means(), "differences": self.differences(), "trends": self.trends()}
        for table, lines in parts.items():
            for row, line in lines:
                title = f"{row['measure']} ({row['analysis']})"
                blocks.setdefault(title, {}).setdefault(table, []).append(f"  {line}")
        titles = sorted(blocks, key=lambda title: "" in blocks[title])  # what was compared first
        for title in titles[:_MOST_MEASURES]:
            yield title
            for table, written in blocks[title].items():
                yield from written[:_MOST_LINES]
                if (more := len(written) - _MOST_LINES) > 0:
                    yield f"  ... and {more} more in the table{table and f' of {table}'}."
        if rest := titles[_MOST_MEASURES:]:
            yield f"Also in the tables: {', '.join(rest)}."


def summary(tables: Tables, groups: list[str], request: Request) -> str:
    """Give the pooled numbers, and say what their intervals are about."""
    main, lines = tables[""], _Lines(tables, groups)
    said = [f"Means over {request.weights}, with {100 * request.confidence:g}% intervals."]
    said += lines.by_measure()
    said += [
        f"{row['measure']} ({row['analysis']}) is a curve along {row['axes']}: see the table."
        for row in lines.curves.head(_MOST_LINES).to_dict("records")
    ]
    skipped = tables["left_out"].query("recording == ''")
    said += [f"Not pooled: {row.analysis}. {row.reason}" for row in skipped.itertuples()]
    general = main["n_subjects"][main["about"] == "subjects"]
    if len(general):
        text = (
            "Intervals come from the scatter between subjects, and are about subjects like these."
        )
        if general.min() <= _TOO_FEW:
            text += (
                f" With {general.min()} subjects they are wide. Each subject's own interval is "
                "about that subject only."
            )
        said.append(text)
    said += [text for scope, text in _SCOPES.items() if (main["about"] == scope).any()]
    return "\n".join(said)


def method(request: Request) -> str:
    """Say what was done."""
    text = (
        f"Results were averaged with {request.weights} weighted equally. Units of a recording, and "
        "recordings of a subject, are not independent (Saravanan et al. 2020), so intervals and "
        "tests are Student's, on the means of the highest level that had two or more members: "
        "subjects, or else recordings, or else units."
    )
    if request.by or request.compare:
        text += (
            " Differences were paired within units, recordings or subjects where those that held "
            "both sides held at least half of each."
        )
    if request.against:
        text += (
            f" Slopes on {request.against} were fitted within the members of that level where it "
            "varied there, and otherwise through their means."
        )
    return text


def _left_out(table: pd.DataFrame) -> Iterator[str]:
    table = table[table["recording"] != ""]
    if len(table):
        first = table.iloc[0]
        yield (
            f"Left out in whole or in part: {plural(table['recording'].nunique(), 'recording')}, "
            f"such as {first['recording']} ({first['reason']}). See the table left_out."
        )


def _copies(recordings: Sequence[Recording]) -> Iterator[str]:
    files = defaultdict(list)
    for one in recordings:
        digests = tuple((name, result.provenance.digest) for name, result in one.results.items())
        if all(digest for _, digest in digests):
            files[digests].append(one.file)
    if copies := [names for names in files.values() if len(names) > 1]:
        yield (
            f"The results of {listing(copies[0], 4)} come from the very same data, and count as "
            "separate recordings. Keep one of them."
        )


def notes(tables: Tables, recordings: Sequence[Recording]) -> list[str]:
    """Return the warnings about what was pooled."""
    found = [*_left_out(tables["left_out"]), *_copies(recordings)]
    unnamed = (tables["subjects"]["subject"] == UNNAMED).any()
    if unnamed and tables[""]["n_recordings"].max() > 1:
        found.append(
            "Recordings that name no subject count as one subject. If they are of several, give a "
            "table with the columns file and subject (--sessions), or the units a 'subject' column."
        )
    differences = tables.get("differences")
    if differences is not None and (differences["about"] == "").any():
        found.append(
            "Some differences have no interval or test: each side is a single subject or "
            "recording, so a difference between groups cannot be told from one between those."
        )
    return found

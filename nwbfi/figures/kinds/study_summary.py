"""Information across recordings: over days, against learning, by stage and within the trial."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from nwbfi.analysis.study.trends import COMPONENTS
from nwbfi.analysis.study.wording import rows_of
from nwbfi.core.result import Result
from nwbfi.figures import style
from nwbfi.figures.kinds.eye_controls import SIDES
from nwbfi.figures.kinds.fisher_information import MEASURES

TITLE = "Information across recordings"
CAPTION = (
    "Information and redundancy in each recording, in date order and against the measure of "
    "learning; and, where they were computed, by stage, within the trial and with each control. "
    "Each axis names its error."
)

_NAMES = {name: text for name, (text, _) in MEASURES.items()} | {
    "percent_redundant": "Redundant information",
    "i_behavior": "Behavioural information",
    "noise_correlation": "Mean noise correlation",
}
_LINES = [("o", "-"), ("s", "--"), ("^", ":"), ("D", "-.")]
_HATCHES = ["", "///", "...", "xxx"]


class _Study:
    """A result's tables, and how its series are told apart: groups by colour, else by marker."""

    def __init__(self, result: Result) -> None:
        self.tables = {"main": result.table, **result.tables}
        self.groups = list(result.table["group"].unique())
        self.main, self.against = (result.provenance.parameters[k] for k in ("analysis", "against"))

    def rows(self, table: str, measure: str = "i_redundancy", **equal: object) -> pd.DataFrame:
        """Return a measure's rows in the main analysis, or else in the first that has it."""
        rows = rows_of(self.tables, table, measure=measure, **equal)
        return (
            rows[rows["analysis"] == rows["analysis"].iloc[0]]
            if "analysis" in rows and len(rows)
            else rows
        )

    def series(self, parts: list[tuple[str, pd.DataFrame]]) -> Iterator[tuple[pd.DataFrame, Any]]:
        """Yield each part's rows in each group, with their style."""
        several = len(self.groups) > 1
        colours = style.colours(len(self.groups) if several else len(parts))
        for g, group in enumerate(self.groups):
            for p, (text, rows) in enumerate(parts):
                if len(rows := rows[rows["group"] == group]):
                    size = rows["n_units"].iloc[0]
                    named = f"{group} ({size:g} units)" if size > 0 else group
                    marker, line = _LINES[p % len(_LINES)]
                    yield (
                        rows,
                        {
                            "label": ": ".join(filter(None, [named if several else "", text])),
                            "color": colours[g if several else p],
                            "marker": marker,
                            "linestyle": line,
                            "markersize": 3.5,
                            "linewidth": 1,
                        },
                    )

    def finish(self, ax: Axes, measures: list[str], error: str, title: str, rows: Any) -> None:
        """Label the y axis, and add the population size and a legend."""
        unit = self.rows("values", measures[0])["unit"].iloc[0].replace("^2", "²")
        name = _NAMES[measures[0]] if len(measures) == 1 else "Information"
        ax.set_ylabel(name + (error and f" ± {error}") + (unit and f"\n({unit})"))
        sizes = rows["n_units"].dropna().unique()
        ax.set_title(f"{title}, {sizes[0]:g} units" if len(sizes) == 1 else title)
        if entries := len(ax.get_legend_handles_labels()[1]):
            low, high = ax.get_ylim()  # with room above the data for the legend
            ax.set_ylim(low, low + (high - low) / max(0.97 - 0.065 * entries, 0.4))
            ax.legend(fontsize=7, loc="upper left", labelspacing=0.3)


def panels(result: Result, unit_ids: list[Any] | None) -> list[style.Panel]:
    """Return the panels that the study's analyses allow, redundancy over days first."""
    study = _Study(result)
    found: list[style.Panel] = []
    if len(study.rows("values")):
        for measures in (["i_redundancy"], ["i_real", "i_shuffle"]):
            found += [partial(_over_days, study, measures), partial(_against, study, measures)]
    found += [
        partial(_over_days, study, [measure])
        for measure in ("percent_redundant", "i_behavior", "noise_correlation")
        if len(study.rows("values", measure))
    ]
    if len(study.rows("stages")):
        found.append(partial(_stages, study))
    if len(study.rows("within_trial")):
        found.append(partial(_within_trial, study))
    if len(pairs := study.rows("pairs")):
        compared = pairs.groupby(["analysis_a", "analysis_b"], sort=False)
        found += [partial(_pair, study, rows) for _, rows in compared]
    if len(study.rows("controls")):
        found.append(partial(_controls, study))
    if len(splits := study.rows("eye_splits")):
        found += [partial(_split, study, rows) for _, rows in splits.groupby("split_by")]
    return found or [partial(_correlations, study)]


def _measured(study: _Study, measures: list[str]) -> list[tuple[str, pd.DataFrame]]:
    return [(_NAMES[m] if len(measures) > 1 else "", study.rows("values", m)) for m in measures]


def _over_days(study: _Study, measures: list[str], ax: Axes) -> None:
    parts = _measured(study, measures)
    for rows, look in study.series(parts):
        y, sd = rows["value"], rows["sd"]
        style.band(ax, rows["order"], y, y - sd, y + sd, **look)
    ax.locator_params(axis="x", integer=True)
    ax.set_xlabel("Recording, in date order")
    study.finish(ax, measures, "SD", "Over days", parts[0][1])


def _against(study: _Study, measures: list[str], ax: Axes) -> None:
    parts = _measured(study, measures)
    for rows, look in study.series(parts):
        rows, first = rows.dropna(subset="against"), rows.iloc[0]
        test = study.rows("main", first["measure"], group=first["group"]).iloc[0]
        text = f"{look['label']} rho {test['rho']:.2f}, p = {test['p_value']:.2g}".strip()
        ax.plot(rows["against"], rows["value"], **look | {"linestyle": "", "label": text})
        if rows["against"].nunique() > 1:
            line = np.polynomial.Polynomial.fit(rows["against"], rows["value"], 1)
            ax.plot(*line.linspace(2), **look | {"marker": "", "label": None})
    ax.set_xlabel(study.against)
    study.finish(ax, measures, "", "Each recording", parts[0][1])


def _bars(study: _Study, rows: pd.DataFrame, names: list[str], ticks: list[str], ax: Axes) -> None:
    """Draw each row's two means side by side, under its p-value."""
    x = np.arange(len(rows))
    for side, end in enumerate("ab"):
        look: Any = {"color": style.COLOURS[side], "hatch": _HATCHES[side], "label": names[side]}
        ax.bar(x + 0.36 * (side - 0.5), rows[f"mean_{end}"], 0.34, yerr=rows[f"se_{end}"], **look)
    ax.set_xticks(
        x, [f"{t}\np = {p:.2g}".strip() for t, p in zip(ticks, rows["p_value"], strict=True)]
    )
    ax.tick_params("x", labelsize=8 if len(rows) <= 3 else 6, rotation=0 if len(rows) <= 4 else 90)
    ax.set_xlim(-0.7, len(rows) - 0.3)
    style.reference(ax, y=0)


def _named(study: _Study, rows: pd.DataFrame) -> list[str]:
    several = len(study.groups) > 1
    return [f"{row.group}\n{row.n_units:g} units\n" if several else "" for row in rows.itertuples()]


def _stages(study: _Study, ax: Axes) -> None:
    rows = study.rows("stages")
    names = [" / ".join(rows[f"stage_{end}"].unique()) for end in "ab"]
    _bars(study, rows, names, [text.strip() for text in _named(study, rows)], ax)
    study.finish(ax, ["i_redundancy"], "SE", "By stage", rows)


def _pair(study: _Study, rows: pd.DataFrame, ax: Axes) -> None:
    rows = rows[rows["stage"] != "all"]
    ticks = [name + stage for name, stage in zip(_named(study, rows), rows["stage"], strict=True)]
    _bars(study, rows, [rows[f"analysis_{end}"].iloc[0] for end in "ab"], ticks, ax)
    study.finish(ax, ["i_redundancy"], "SE", rows["window"].iloc[0].capitalize(), rows)


def _within_trial(study: _Study, ax: Axes) -> None:
    table = study.rows("within_trial")
    for rows, look in study.series(list(table.groupby("stage", sort=False))):
        ax.errorbar(rows["time"], rows["mean"], rows["se"], **look)
    timed = study.rows("values", "i_redundancy_slope")["unit"].iloc[0].endswith("per s")
    ax.set_xlabel(style.TIME if timed else "Time bin")
    study.finish(ax, ["i_redundancy"], "SE", "Within the trial", table)


def _intervals(study: _Study, table: pd.DataFrame, by: str, ax: Axes) -> None:
    names = list(table[by].unique())
    for index, (rows, look) in enumerate(study.series([("", table)])):
        y = np.array([names.index(name) for name in rows[by]]) + 0.6 * index / len(study.groups)
        reach = [rows["rho"] - rows["rho_low"], rows["rho_high"] - rows["rho"]]
        ax.errorbar(rows["rho"], y, xerr=reach, **look | {"linestyle": ""})
    short = ["eye components" if name == COMPONENTS else name for name in names]
    ax.set_yticks(range(len(names)), short, fontsize=7)
    style.reference(ax, x=0)
    ax.set(xlim=(-1.05, 1.05), ylim=(len(names), -1), xlabel=f"rho with {study.against}")


def _controls(study: _Study, ax: Axes) -> None:
    uncontrolled = study.rows("main").assign(control="nothing")
    _intervals(study, pd.concat([uncontrolled, study.rows("controls")]), "control", ax)
    ax.set(ylabel="Held constant", title="I_redundancy, with controls")


def _correlations(study: _Study, ax: Axes) -> None:
    _intervals(study, study.tables["main"], "measure", ax)
    ax.set_ylabel("Measure")


def _split(study: _Study, table: pd.DataFrame, ax: Axes) -> None:
    split_by = table["split_by"].iloc[0]
    table = table[table["analysis_a"] == table["analysis_a"].iloc[0]]
    sides = zip(SIDES[split_by].values(), ["rho_a", "rho_b"], strict=True)
    for rows, look in study.series([(text, table.assign(rho=table[rho])) for text, rho in sides]):
        ax.plot(100 * rows["fraction"], rows["rho"], **look)
    style.reference(ax, y=0)
    ax.set(xlabel="Trials kept (%)", ylabel=f"rho with {study.against}", ylim=(-1.05, 1.05))
    ax.set_title(f"I_redundancy, split by eye {split_by}")
    ax.legend(fontsize=7)

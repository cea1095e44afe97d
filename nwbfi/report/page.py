"""Results as one self-contained HTML page."""

import base64
import hashlib
import io
import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from importlib import resources
from typing import Any

import jinja2
import pandas as pd

from nwbfi.core import catalogue, drop_log
from nwbfi.core.errors import listing, plural
from nwbfi.core.references import cited
from nwbfi.core.result import Quantity, Result, counts_used
from nwbfi.core.version import __version__
from nwbfi.core.window_ends import in_words
from nwbfi.figures import dispatch, style
from nwbfi.figures.array_map import array_map, has_positions

MOST_ROWS = 300
"""Rows of a table that the page shows."""

# The per-unit columns worth seeing on the array, best first, with the value that means "none".
_ON_ARRAY = {
    "cp_preferred": 0.5,
    "cp": 0.5,
    "d_prime": None,
    "r2": None,
    "apc_ve": None,
    "threshold": None,
}


@dataclass(frozen=True)
class Chapter:
    """One file's results, with what is known of the recording."""

    title: str
    results: Mapping[str, Result]
    facts: Mapping[str, str] = field(default_factory=dict)
    units: pd.DataFrame | None = None


def _cell(value: Any) -> tuple[str, str | None]:
    """Return a value's text, and the number that it sorts by."""
    if isinstance(value, bool) or not isinstance(value, int | float):
        return str(value), None
    return (str(value) if isinstance(value, int) else f"{value:.4g}"), json.dumps(value)


def _table(
    name: str, table: pd.DataFrame, quantities: Mapping[str, Quantity], most: int = MOST_ROWS
) -> dict[str, Any]:
    shown = table.head(most)
    return {
        "name": name,
        "size": plural(len(table), "row"),
        "cut": most if len(table) > most else None,
        "columns": [(column, *quantities.get(column, ("", ""))) for column in table],
        "rows": [
            [_cell(value) for value in row]
            for row in zip(*(shown[c].tolist() for c in shown), strict=True)
        ],
    }


def _array_panels(result: Result, units: pd.DataFrame | None) -> list[style.Panel]:
    if units is None or not has_positions(units):
        return []
    for table in [style.whole_window(result), *result.tables.values()]:
        column = next((name for name in _ON_ARRAY if name in table), None)
        if (
            column
            and "unit_id" in table
            and table["unit_id"].is_unique
            and table["unit_id"].isin(units.index).all()
        ):
            values = table.set_index("unit_id")[column].reindex(units.index)
            label = style.label(result, column, column)
            return [
                partial(
                    array_map, units=units, values=values, label=label, centre=_ON_ARRAY[column]
                )
            ]
    return []


def _figure(result: Result, units: pd.DataFrame | None) -> dict[str, Any]:
    if not dispatch.has_figure(result.kind):
        return {}
    try:
        figure = dispatch.render(result, _array_panels(result, units))
        figure.savefig(image := io.BytesIO(), format="png", dpi=130, metadata={"Software": None})
    except (KeyError, ValueError, IndexError, TypeError) as error:  # a result made by hand
        return {"problem": f"The figure could not be drawn ({error!r})."}
    return {
        "png": base64.b64encode(image.getvalue()).decode(),
        "width": round(95 * figure.get_figwidth()),
    }


def _responses_sentence(options: Mapping[str, Any]) -> str:
    """Say how spikes were counted, or how responses of another kind were made."""
    if "table" not in options:
        return str(options.get("method", ""))
    span = "over each whole trial"
    if "window" in options:
        span = in_words(options["window"], options["align"])
    if options.get("subtract_baseline"):
        span += f", less the baseline {in_words(options['baseline'], options['align'])}"
    if "series" in options:
        span = f"from the series '{options['series']}' {span}"
    bins = f", in bins of {options['bin_size']:g} s" if "bin_size" in options else ""
    where = f" where {options['where']}" if "where" in options else ""
    return (
        f"Responses were taken {span}{bins}, on the rows of the table '{options['table']}'{where}."
    )


def _parameters(values: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    for name, value in values.items():
        if name == "responses":
            yield from _parameters(value)
        elif name != "method" and value not in (None, [], {}):
            yield (
                name,
                (value if isinstance(value, str) else json.dumps(value, ensure_ascii=False))[:300],
            )


def _section(
    name: str, result: Result, units: pd.DataFrame | None, said: Sequence[str]
) -> dict[str, Any]:
    made, used = result.provenance, counts_used(result)
    log = made.drop_log
    dropped = [
        (
            plural(count, what),
            reason,
            listing(log["id"][(log["what"] == what) & (log["reason"] == reason)], 30),
        )
        for what, count, reason in drop_log.counts_by_reason(log)
    ]
    made_how = _responses_sentence(made.parameters.get("responses", {}))
    sentences = [
        "" if made_how in result.method else made_how,  # older results say it themselves
        f"The analysis used {' and '.join(used)}." if used else "",
        result.method,
        f"It was computed with nwbfi {made.version}"
        + ("." if made.seed is None else f" (seed {made.seed})."),
    ]
    return {
        "name": name,
        "kind": result.kind,
        "used": ", ".join(used),
        "summary": result.summary.splitlines(),
        "notes": [note for note in made.notes if note not in said],
        "dropped": dropped,
        "figure": _figure(result, units),
        "method": " ".join(filter(None, sentences)),
        "parameters": list(dict.fromkeys(_parameters(made.parameters))),
        "tables": [
            _table(label, table, result.quantities)
            for label, table in [("main table", result.table), *result.tables.items()]
        ],
    }


def _article(chapter: Chapter) -> dict[str, Any]:
    """Lay out a chapter. Warnings that all its results share are given once, at its head."""
    notes = [result.provenance.notes for result in chapter.results.values()]
    shared = [n for n in notes[0] if all(n in own for own in notes)] if len(notes) > 1 else []
    units, listed = chapter.units, None
    if units is not None and not units.empty:
        listed = _table(
            "The recording's units", units.reset_index(drop=units.index.name in units), {}
        )
    return {
        "title": chapter.title,
        "facts": chapter.facts,
        "notes": shared,
        "units": listed,
        "sections": [_section(name, r, units, shared) for name, r in chapter.results.items()],
    }


def page(title: str, chapters: Sequence[Chapter], overview: Mapping[str, pd.DataFrame]) -> str:
    """Lay out some overview tables, and then each chapter's results."""
    folder = resources.files("nwbfi.report") / "templates"
    template, script, css = (
        (folder / name).read_text(encoding="utf-8")
        for name in ("report.html", "sorting.js", "report.css")
    )
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    results = [result for chapter in chapters for result in chapter.results.values()]
    declared = [
        reference
        for kind in {result.kind for result in results}
        for analysis in catalogue.of_kind(kind)[:1]
        for reference in analysis.cites
    ]
    return environment.from_string(template).render(
        title=title,
        version=__version__,
        overview=[_table(name, table, {}, len(table)) for name, table in overview.items()],
        chapters=[_article(chapter) for chapter in chapters],
        references=cited(declared, " ".join(result.method for result in results)),
        css=css,
        script=script,
        # The browser runs this script and no other, and fetches nothing.
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    )

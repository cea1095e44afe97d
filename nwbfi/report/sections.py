"""One result as a section of the page: its finding, figure, methods and tables."""

import base64
import io
import json
from collections.abc import Container, Iterator, Mapping
from functools import partial
from typing import Any

import pandas as pd

from nwbfi.core import drop_log, printing
from nwbfi.core.errors import listing, plural
from nwbfi.core.result import Result, counts_used, own_tables
from nwbfi.core.window_ends import in_words
from nwbfi.figures import any_unit, dispatch, style
from nwbfi.figures.array_map import array_map, has_positions
from nwbfi.report import headlines, outline, tables

ON_ARRAY = {
    "cp_preferred": 0.5,
    "cp": 0.5,
    "d_prime": None,
    "r2": None,
    "apc_ve": None,
    "threshold": None,
    "latency": None,
}
"""The per-unit columns worth seeing on the array, best first, with the value that means "none"."""

_TOO_LONG = {("combine_results", "values")}  # a row for every unit of every recording


def _array_panels(result: Result, units: pd.DataFrame | None) -> list[style.Panel]:
    table = any_unit.per_unit(result)
    if units is None or table is None or not has_positions(units):
        return []
    column = next((name for name in ON_ARRAY if name in table), None)
    if column is None or not table.index.isin(units.index).all() or table[column].isna().all():
        return []
    values, label = (
        table[column].reindex(units.index),
        style.label(result, column, headlines.name_of(column)),
    )
    return [partial(array_map, units=units, values=values, label=label, centre=ON_ARRAY[column])]


def _figure(result: Result, units: pd.DataFrame | None) -> dict[str, Any]:
    if not dispatch.has_figure(result.kind):
        return {}
    try:
        more = _array_panels(result, units)
        figure = dispatch.render(result, more)
        figure.savefig(image := io.BytesIO(), format="png", dpi=130, metadata={"Software": None})
    except (KeyError, ValueError, IndexError, TypeError) as error:  # a result made by hand
        return {"problem": f"The figure could not be drawn ({error!r})."}
    axes = [(ax.get_xlabel(), ax.get_ylabel()) for ax in figure.axes if ax.get_navigate()]
    on_array = " The last panel shows each unit's value at its place on the array." * bool(more)
    return {
        "png": base64.b64encode(image.getvalue()).decode(),
        "width": round(95 * figure.get_figwidth()),
        "caption": f"{outline.caption_of(result, axes)}{on_array} {figure.get_supxlabel()}".strip(),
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
    series = f" from the series '{options['series']}'" if "series" in options else ""
    bins = f", in bins of {options['bin_size']:g} s" if "bin_size" in options else ""
    where = f" where {options['where']}" if "where" in options else ""
    rows = f"on the rows of the table '{options['table']}'{where}"
    return f"Responses were taken{series} {span}{bins}, {rows}."


def _parameters(values: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    for name, value in values.items():
        if name == "responses" and isinstance(value, Mapping):
            yield from _parameters(value)
        elif name != "method" and value not in (None, [], {}):
            text = value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
            yield name, text[:300]


def _method(result: Result) -> str:
    made, used = result.provenance, counts_used(result)
    options = made.parameters.get("responses", {})
    made_how = _responses_sentence(options) if isinstance(options, Mapping) else ""
    sentences = [
        "" if made_how in result.method else made_how,  # older results say it themselves
        f"The analysis used {' and '.join(used)}." if used else "",
        result.method,
        f"It was computed with nwbfi {made.version}"
        + ("." if made.seed is None else f" (seed {made.seed})."),
    ]
    return " ".join(filter(None, sentences))


def _dropped(log: pd.DataFrame) -> Iterator[tuple[str, str, str]]:
    for what, count, reason in drop_log.counts_by_reason(log):
        ids = log["id"][(log["what"] == what) & (log["reason"] == reason)]
        yield plural(count, what), reason, listing(ids, 30)


def _tables(result: Result) -> Iterator[dict[str, Any]]:
    for name, table in own_tables(result).items():
        if (result.kind, name) not in _TOO_LONG and (len(table) or not name):
            start = printing.with_label(result, table.head(tables.MOST_ROWS))
            title = outline.in_words(name or "main table")
            yield tables.shown(title, start, result.quantities, len(table))


def section(
    name: str, result: Result, units: pd.DataFrame | None, said: Container[str]
) -> dict[str, Any]:
    """Lay out a result. The warnings that were `said` at the top are not given again."""
    made = result.provenance
    try:
        numbers = headlines.headlines(result)
    except (KeyError, ValueError, TypeError):  # a result made by hand
        numbers = []
    return {
        "name": name,
        "title": outline.title_of(name, result),
        "used": ", ".join(counts_used(result)),
        "summary": result.summary.splitlines(),
        "numbers": numbers,
        "notes": [note for note in made.notes if note not in said],
        "dropped": list(_dropped(made.drop_log)),
        "figure": _figure(result, units),
        "method": _method(result),
        "parameters": list(dict.fromkeys(_parameters(made.parameters))),
        "tables": list(_tables(result)),
        "of_units": units is not None,
    }

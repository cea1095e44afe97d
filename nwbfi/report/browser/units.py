"""All that the browser shows of a recording's units, as lines of JSON."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from nwbfi.analysis.choice.histograms import by_choice
from nwbfi.core import printing, replay
from nwbfi.core.errors import NwbfiError, silenced
from nwbfi.core.result import Result
from nwbfi.core.session import Session, store_of
from nwbfi.figures import any_unit, naming
from nwbfi.figures.array_map import has_positions, tiles_of
from nwbfi.nwb.reader import NwbStore
from nwbfi.nwb.waveforms import mean_waveforms
from nwbfi.report import outline
from nwbfi.report.browser import cards, packing, views
from nwbfi.report.chapter import Chapter
from nwbfi.report.headlines import name_of
from nwbfi.report.sections import ON_ARRAY

MOST_UNITS = 2000
"""Units in one browser. Of more, it has the first so many, and says so."""

_BUDGET = 7e6  # bytes of spikes in a page
_MOST_OWN_COLUMNS = 30
_TESTS = ("anova_p", "p_value")


def _column(key: str, name: str, values: pd.Series, **more: Any) -> dict[str, Any]:
    numeric = pd.api.types.is_numeric_dtype(values) and not pd.api.types.is_bool_dtype(values)
    listed: list[Any] = [None if pd.isna(value) else str(value)[:200] for value in values]
    if numeric:
        numbers = values.to_numpy(float, na_value=np.nan)
        exact = [
            value if value == round(value) else float(f"{value:.5g}")
            for value in np.nan_to_num(numbers)
        ]
        listed = [one if ok else None for one, ok in zip(exact, np.isfinite(numbers), strict=True)]
    return {"key": key, "name": name, "numeric": numeric, "values": listed, **more}


def _measured(results: Mapping[str, Result], ids: pd.Index) -> Iterator[dict[str, Any]]:
    """Yield a column for each estimate that a result has of single units."""
    taken: set[str] = set()
    for name, result in outline.in_order(results).items():
        table = any_unit.per_unit(result)
        if table is None or result.kind == "raster":
            continue
        table = table.reindex(ids)
        tests = [column for column in _TESTS if column in table]
        for column in dict.fromkeys([*any_unit.measures_in(result, table)[:7], *tests]):
            key = f"{name}.{column}" if column in taken else column
            taken.add(column)
            title = outline.title_of(name, result)
            words = f"p, {title.lower()}" if column in tests else name_of(column)
            if key != column and column not in tests:
                words = f"{words} ({title})"
            ends = printing.errors_of(column, list(table))
            more: dict[str, Any] = {"unit": result.quantities[column].unit}
            more["centre"] = ON_ARRAY.get(column)
            if len(ends) == 2:
                more["ends"] = [_column(end, end, table[end])["values"] for end in ends]
            about = result.quantities[column].description
            yield _column(key, words, table[column], measured=True, about=about, **more)


def _columns(chapter: Chapter, units: pd.DataFrame) -> list[dict[str, Any]]:
    measured = list(_measured(chapter.results, units.index))
    keys = {column["key"] for column in measured}
    own = [
        _column(f"unit_{name}" if name in keys else str(name), str(name), values)
        for name, values in units.items()
        if values.notna().any() and all(map(pd.api.types.is_scalar, values))
    ]
    return measured + own[:_MOST_OWN_COLUMNS]


def _waveforms(session: Session) -> cards.Charts:
    store = store_of(session)
    if isinstance(store, NwbStore) and "units_path" in store.source and store.samples() is None:
        with store.opened() as root:
            found = mean_waveforms(root, store.source["units_path"])
        for unit, waveform in zip(session.units.index, found, strict=False):
            if waveform is not None:
                yield unit, cards.of_waveform(waveform)


def _older_choices(result: Result, session: Session) -> cards.Charts:
    """Make the histograms of a choice probability that was stored without them."""
    made, record = result.provenance, views.record_of(result)
    used = (
        replay.counted_again(record, session)
        if made.call
        else session.responses(**record["options"])
    )
    used = used.drop_trials(~used.trials.index.isin(made.trial_ids), "not analysed")
    options = made.parameters
    arrays, quantities = by_choice(used, options["choice"], options["between"], options["stimulus"])
    return cards.choice_charts(options, used.units.index, arrays, quantities["choice_edges"])


def _from_recording(
    chapter: Chapter, session: Session, own: dict[Any, dict[str, Any]], share: float
) -> tuple[list[dict[str, Any]], list[str]]:
    """Add what only the recording holds to each unit's `own`. Return the views, and problems."""
    shared, problems = [], []
    query = None if len(own) == len(session.units) else f"unit_id in {list(own)}"
    charts: list[tuple[Any, cards.Chart]] = []
    with suppress(NwbfiError, ValueError):  # waveforms of a shape that the schema does not have
        charts += _waveforms(session)
    wanted = views.requests(chapter.results, session)
    for index, request in enumerate(wanted):
        try:
            view = views.View(request, query)
            charts += view.rate_over_session() if index == 0 else []
            common, rasters = view.rasters(share * _BUDGET / len(wanted))
        except NwbfiError as error:
            problems.append(f"There is no raster of {request.options['table']}. {error}")
            continue
        shared.append(common)
        for unit, part in own.items():
            part["rasters"].append(rasters.get(unit))
    for unit, chart in reversed(charts):
        if unit in own:
            own[unit]["charts"].insert(0, chart)
    for result in chapter.results.values():
        if result.kind == "choice_probability" and "choice_counts" not in result.arrays:
            with suppress(NwbfiError, KeyError, TypeError):
                for unit, chart in _older_choices(result, session):
                    own.get(unit, {"charts": []})["charts"].append(chart)
    return shared, problems


def browser(chapter: Chapter, share: float) -> dict[str, Any] | None:
    """Gather a chapter's browser, in a `share` of the page's room. None if it has no units."""
    results = [one for one in chapter.results.values() if one.provenance.unit_ids]
    if chapter.units is None or chapter.units.index.empty or not results:
        return None
    analysed = chapter.units.index.isin([u for one in results for u in one.provenance.unit_ids])
    units, notes = chapter.units, []
    if len(units) > MOST_UNITS:
        units = units[analysed].head(MOST_UNITS)
        notes.append(
            f"Of {len(chapter.units):,} units, these are the first {len(units):,} that were "
            "analysed. Analyse others with --units to see them."
        )
    charts, ids = cards.of_results(chapter.results), units.index.tolist()
    own: dict[Any, dict[str, Any]] = {
        unit: {"charts": charts.get(unit, []), "rasters": [], "leftOut": {}} for unit in ids
    }
    for name, result in outline.in_order(chapter.results).items():
        log = result.provenance.drop_log
        for unit, reason in log.loc[log["what"] == "unit", ["id", "reason"]].to_numpy():
            if unit in own:
                own[unit]["leftOut"].setdefault(reason, []).append(outline.title_of(name, result))
    shared: list[dict[str, Any]] = []
    if chapter.session is None:
        notes.append(
            "There are no rasters or waveforms, as the recording is not at hand: these results "
            "were made in memory or from a remote file, or the file has moved."
        )
    else:
        with silenced():
            shared, problems = _from_recording(chapter, chapter.session, own, share)
        notes += problems
    labels = naming.labels_in(units)
    head = {
        "file": chapter.title,
        "ids": [str(unit) for unit in ids],
        "names": list(naming.short_names(ids, labels).values()),
        "labels": [labels.get(unit) for unit in ids],
        "columns": _columns(chapter, units),
        "tiles": _tiles(units),
        "views": shared,
        "colours": {
            name: packing.colour_map(colours)
            for name, colours in [("ordered", "viridis"), ("signed", "RdBu_r"), ("heat", "magma")]
        },
    }
    return {"notes": notes, "data": "\n".join(map(packing.as_line, [head, *own.values()]))}


def _tiles(units: pd.DataFrame) -> list[Any] | None:
    """Return each unit's left, bottom, width and height on the array; None if it has no places."""
    if not has_positions(units):
        return None
    tiles = tiles_of(units).reindex(range(len(units)))
    return packing.rounded(tiles[["left", "bottom", "width", "height"]].to_numpy(float), 5)

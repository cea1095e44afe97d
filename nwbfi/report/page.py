"""Results as one self-contained HTML page."""

import base64
import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import replace
from importlib import resources
from typing import Any

import jinja2
import pandas as pd

from nwbfi.core import catalogue
from nwbfi.core.checks.registry import finding_in, findings_in
from nwbfi.core.references import cited
from nwbfi.core.version import __version__
from nwbfi.report import outline, tables
from nwbfi.report.browser import units
from nwbfi.report.chapter import Chapter
from nwbfi.report.sections import section

_SCRIPTS = ("sorting.js", "charts.js", "rasters.js", "browser.js")


def _findings(chapter: Chapter) -> tuple[list[dict[str, Any]], set[str]]:
    """Return what is said at a chapter's head, and the notes that this covers.

    Those are the checks' findings, worst first, and the warnings that all results share.
    """
    notes = {
        name: result.provenance.notes for name, result in outline.in_order(chapter.results).items()
    }
    every = list(dict.fromkeys(note for own in notes.values() for note in own))
    by_finding = {finding_in(note): note for note in every}
    said: list[tuple[str, str, str]] = [
        (by_finding[one], one.severity, one.message) for one in findings_in(every)
    ]
    shared = [n for n in every if len(notes) > 1 and all(n in own for own in notes.values())]
    said += [(note, "", note) for note in shared if finding_in(note) is None]
    found = []
    for note, severity, message in said:
        having = [name for name, own in notes.items() if note in own]
        titles = [outline.title_of(name, chapter.results[name]) for name in having]
        affects = "" if len(having) == len(notes) else "; ".join(titles)
        found.append({"severity": severity, "message": message, "affects": affects})
    return found, {note for note, _, _ in said}


def _article(chapter: Chapter, share: float) -> dict[str, Any]:
    findings, said = _findings(chapter)
    ordered = outline.in_order(chapter.results)
    own = replace(chapter, results={name: chapter.results[name] for name in chapter.of_units})
    browser = units.browser(own, share) if share else None
    listed = None
    if browser is None and chapter.units is not None and not chapter.units.index.empty:
        table = chapter.units.reset_index(drop=chapter.units.index.name in chapter.units)
        listed = tables.shown("The recording's units", table.head(tables.MOST_ROWS), {}, len(table))
    return {
        "title": chapter.title,
        "pooled": chapter.pooled,
        "facts": chapter.facts,
        "findings": findings,
        # Results of the first release were made before there were checks.
        "checked": all(result.provenance.digest for result in ordered.values()),
        "browser": browser,
        "units": listed,
        "sections": [
            section(name, one, chapter.units if name in own.results else None, said)
            for name, one in ordered.items()
        ],
    }


def page(
    title: str,
    chapters: Sequence[Chapter],
    overview: Mapping[str, pd.DataFrame],
    browser: bool = True,
) -> str:
    """Lay out the pooled results, some overview tables, and then each file's results."""
    folder = resources.files("nwbfi.report") / "templates"

    def read(name: str) -> str:
        return (folder / name).read_text(encoding="utf-8")

    environment = jinja2.Environment(
        loader=jinja2.FunctionLoader(read),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    results = [result for chapter in chapters for result in chapter.results.values()]
    declared = [
        reference
        for kind in {result.kind for result in results}
        for analysis in catalogue.of_kind(kind)[:1]
        for reference in analysis.cites
    ]
    share = browser / max(1, sum(chapter.session is not None for chapter in chapters))
    ordered = sorted(chapters, key=lambda chapter: not chapter.pooled)
    script = "\n".join(map(read, _SCRIPTS))
    return environment.get_template("report.html").render(
        title=title,
        version=__version__,
        overview=[tables.shown(name, table, {}) for name, table in overview.items()],
        chapters=[_article(one, share) | {"number": n} for n, one in enumerate(ordered, 1)],
        references=cited(declared, " ".join(result.method for result in results)),
        css=read("report.css") + read("browser.css"),
        script=script,
        # The browser runs this script and no other, and fetches nothing.
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    )

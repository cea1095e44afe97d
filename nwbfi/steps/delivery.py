"""Writing results wherever they were asked for: all of it, or none.

Every file is first drafted beside its place and every change to an NWB file is made in memory. Only
when all have succeeded is any of them committed.
"""

import io
import sys
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import pandas as pd

from nwbfi import sources
from nwbfi.core.errors import plural
from nwbfi.core.export import write_csv
from nwbfi.core.result import Result
from nwbfi.core.session import Session
from nwbfi.core.streams import write_data
from nwbfi.formats.exports import check_export, check_same_header, exporting, safe_part
from nwbfi.nwb import appending
from nwbfi.nwb.freshness import same_recording
from nwbfi.steps.outputs import Outputs


def draw_into(scratch: Path, result: Result, width: str | None = None) -> None:
    """Draw a result into a file, in the format that its name ends with."""
    from nwbfi.figures.dispatch import save

    save(scratch, result, width)


@contextmanager
def _folder(path: Path) -> Iterator[None]:
    """Make a folder, and remove what was made if the block fails."""
    made = [folder for folder in [path, *path.parents] if not folder.exists()]
    path.mkdir(parents=True, exist_ok=True)
    try:
        yield
    except BaseException:
        for folder in made:
            with suppress(OSError):
                folder.rmdir()
        raise


def _all_tables(name: str, result: Result, session: Session | None) -> dict[str, pd.DataFrame]:
    tables = {name: result.table} | {f"{name}_{k}": t for k, t in result.tables.items()}
    if session is not None and not session.units.index.empty:
        tables[f"{name}_recorded_units"] = session.units.reset_index(allow_duplicates=True)
    return tables


def _draft_exports(
    drafts: ExitStack, result: Result, outputs: Outputs, session: Session | None
) -> Iterator[str]:
    tables = {}
    if outputs.plot:
        draw_into(drafts.enter_context(exporting(outputs.plot)), result, outputs.plot_width)
        yield f"Wrote {outputs.plot}"
    if outputs.csv and not outputs.to_stdout:
        tables[outputs.csv] = result.table
        yield f"Wrote {outputs.csv}"
    if outputs.csv_dir:
        drafts.enter_context(_folder(outputs.csv_dir))
        every = _all_tables(outputs.name or result.kind, result, session)
        tables |= {outputs.csv_dir / f"{safe_part(k)}.csv": t for k, t in every.items()}
        yield f"Wrote {plural(len(every), 'table')} in {outputs.csv_dir}"
    for path, table in tables.items():
        check_export(path)
        if not outputs.replace:
            check_same_header(path, table)
        write_csv(table, drafts.enter_context(exporting(path)))


@contextmanager
def delivering(
    results: Sequence[tuple[Result, Outputs]], source: str | None, session: Session | None
) -> Iterator[list[str]]:
    """Draft all outputs, and commit them if the block ends well. Yields a line for each."""
    done: list[str] = []
    saved: dict[Path, dict[str, Result]] = defaultdict(dict)
    appended: dict[str, Result] = {}
    _, shared = results[0]
    with ExitStack() as drafts:
        for result, outputs in results:
            done += _draft_exports(drafts, result, outputs, session)
            if outputs.output:
                saved[outputs.output][outputs.name or result.kind] = result
            if outputs.append or outputs.download:
                appended[outputs.name or result.kind] = result
        for path, named in saved.items():
            # The results may come from those in a results file, which is not their recording.
            origins = [result.provenance.source for result in named.values()]
            own = session and all(not one or same_recording(one, session.source) for one in origins)
            drafts.enter_context(
                sources.saving(path, named, session if own else None, shared.replace)
            )
            done += [f"Stored {name!r} in {path}" for name in named]
        if appended:
            file = sources.download(str(source), shared.download) if shared.download else source
            drafts.enter_context(appending.appending(str(file), appended, shared.replace))
            done += [f"Stored {name!r} in {file}" for name in appended]
        yield done
    for result, outputs in results:
        if outputs.to_stdout:  # last, because it cannot be taken back
            result.to_csv(table := io.StringIO())
            write_data(sys.stdout, table.getvalue())

"""``nwbfi inspect``."""

import os
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

import nwbfi
from nwbfi.cli.terminal import say
from nwbfi.core.errors import InputError, plural, shell_word
from nwbfi.remote.addresses import is_remote, without_secrets
from nwbfi.steps.options import Help, UnitsTable


def _heading(where: str, sizes: list[int]) -> str:
    from nwbfi.inspection.collection import size_in_words

    return f"{where}: {plural(len(sizes), 'file')}, {size_in_words(sum(sizes))}"


def _try_next(locations: list[str]) -> list[str]:
    return ["", "Try next", f"  nwbfi inspect {shell_word(locations[0])}"] if locations else []


def _show(heading: str, table: Any, others: list[str], csv: Path | None) -> None:
    from nwbfi.core.export import write_csv
    from nwbfi.formats.exports import exporting
    from nwbfi.inspection.collection import lines_of

    readable = table["location"][table["failure"] == ""].tolist()
    lines = [heading, *(lines_of(table) if len(table) else []), *others, *_try_next(readable)]
    say("\n".join(lines), aside=str(csv) == "-")
    if str(csv) == "-":
        write_csv(table, sys.stdout)
    elif csv is not None:
        with exporting(csv) as scratch:
            write_csv(table, scratch)


def _dandiset(
    source: str, files: list, units_table: str | None, names_only: bool, csv: Path | None
) -> None:
    from nwbfi.inspection.collection import described, size_in_words
    from nwbfi.sources import remote_files

    recordings = remote_files().recordings(files)
    where = without_secrets(source)
    if files and getattr(files[0], "dandiset", None):
        where = f"Dandiset {files[0].dandiset}, version {files[0].version}"
    heading = _heading(where, [file.size for file in files])
    opened = set() if names_only else {file.path for file in recordings}
    unopened = [file for file in files if file.path not in opened]
    listed = [f"  {size_in_words(file.size):>10}  {file.path}" for file in unopened]
    if names_only:
        say("\n".join([heading, *listed, *_try_next([file.location for file in recordings])]))
        return
    table = described([(f, f.path, f.location, f.size) for f in recordings], units_table)
    _show(heading, table, ["", "Other files", *listed] if listed else [], csv)


def _is_many(source: str) -> bool:
    from nwbfi.nwb.folders import is_folder

    path = Path(source).expanduser()
    return is_folder(path) or (not os.path.lexists(path) and "*" in source)


def command(
    source: Annotated[
        str, typer.Argument(help="An NWB file, a folder, a dandiset or a URL.", metavar="SOURCE")
    ],
    units_table: UnitsTable = None,
    series: Annotated[str | None, Help("Show the units of this series.", "NAME")] = None,
    names_only: Annotated[bool, Help("List a dandiset's files without opening them.")] = False,
    csv: Annotated[Path | None, Help("Write the table of files; - for stdout.", "PATH")] = None,
    skip_check: Annotated[list[str] | None, Help("Turn off a check. Repeatable.", "NAME")] = None,
) -> None:
    """Show what a file holds and what is suspect in it, or tabulate a folder or a dandiset."""
    from nwbfi.formats.exports import check_export
    from nwbfi.inspection.overview import overview
    from nwbfi.sources import remote_files

    if names_only and (csv or not is_remote(source)):
        raise InputError("--names-only lists a dandiset, and does not go with --csv.")
    if csv is not None and str(csv) != "-":
        check_export(csv)
    files = remote_files().find(source) if is_remote(source) else None
    many = _is_many(source) if files is None else len(files) != 1
    if series is not None and (many or csv or names_only):
        raise InputError("--series is for one file. Leave it out, or name the file.")
    if files is not None and (many or names_only or csv):
        with nwbfi.skip_checks(*skip_check or ()):
            _dandiset(source, files, units_table, names_only, csv)
    elif many or csv:
        with nwbfi.skip_checks(*skip_check or ()):
            table = nwbfi.inspect_files(source, units_table=units_table)
        _show(_heading(source, table["size"].tolist()), table, [], csv)
    else:
        with nwbfi.skip_checks(*skip_check or ()):
            text = "\n".join(overview(source, units_table, series))
        is_web = files is not None and isinstance(files[0], remote_files().WebFile)
        if is_web and source != without_secrets(source):
            text = text.replace(shell_word(source), "URL")
        say(text)

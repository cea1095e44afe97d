"""Where one result goes: into its source, a results file, a CSV table or a figure."""

import io
import re
import sys
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from nwbfi.batch.options import Help
from nwbfi.core.errors import FileError, InputError, listing, plural
from nwbfi.remote.addresses import is_remote

if TYPE_CHECKING:
    import pandas as pd

    from nwbfi.core.result import Result
    from nwbfi.core.session import Session

_FIGURE_FORMATS = (".png", ".pdf", ".svg", ".eps", ".jpg", ".jpeg", ".tif", ".tiff")
_TEXT_PROBE = 4096
_UNSAFE = re.compile(r"[^\w.+ -]")  # a stored table's name must not lead out of the folder

Csv = Annotated[Path | None, Help("Write the main table at full precision; - for stdout.", "PATH")]
CsvDir = Annotated[Path | None, Help("Write every table of the result into this folder.", "DIR")]
Plot = Annotated[Path | None, Help("Save the figure, as .png, .pdf or .svg.", "FILE")]


def check_export(path: Path, inputs: Iterable[object] = (), text: bool = True) -> None:
    """Refuse to export over an input, or text over a file that is not text, such as a recording."""
    if not path.parent.is_dir():
        raise FileError(f"There is no folder {path.parent}. Create it, or choose another path.")
    if path.is_dir():
        raise FileError(f"{path} is a folder. Name a file in it.")
    if not path.is_file():
        return
    for given in inputs:
        for other in given if isinstance(given, list | tuple) else [given]:
            if isinstance(other, Path) and other.exists() and path.samefile(other):
                raise FileError(f"{path} is an input of this command. Choose another name.")
    with path.open("rb") as file:
        head = file.read(_TEXT_PROBE)
    if head.startswith(b"\x89HDF") or (text and b"\0" in head):
        raise FileError(f"{path} holds other data, so it is not overwritten. Choose another name.")


def export(path: Path, write: Callable[[Path], object]) -> None:
    """Write a table, figure or page, so that a failure leaves any earlier one as it was."""
    from nwbfi.nwb.transaction import creating

    if path.exists() and not path.is_file():  # a pipe or a device cannot be replaced
        write(path)
        return
    with creating(path.resolve(), overwrite=True) as scratch:
        write(scratch)


def _export_tables(tables: Mapping[Path, "pd.DataFrame"], replace: bool) -> None:
    """Write CSV files. One that exists must have the same header, as an earlier export has."""
    from nwbfi.core.export import write_csv

    for path, table in tables.items():
        check_export(path)
        if replace or not path.is_file():
            continue
        write_csv(table.head(0), header := io.StringIO())
        with path.open("rb") as file:
            if file.read(len(ours := header.getvalue().encode())) not in (ours, b""):
                raise FileError(
                    f"{path} holds a different table, so it is not overwritten. Choose another "
                    "name, or use --replace."
                )
    for path, table in tables.items():
        export(path, partial(write_csv, table))


def save_figure(result: "Result", path: Path) -> None:
    """Draw a result into a file, in the format that its name ends with."""
    from nwbfi.figures.dispatch import render

    export(path, lambda target: render(result).savefig(target, dpi=150, format=path.suffix[1:]))


def _earlier_copy(source: str | None, target: Path) -> Path | None:
    """Check that a source can be downloaded, and return its copy if that has been done."""
    from nwbfi.sources import remote_files

    if not is_remote(source):
        raise InputError("--download is for a remote SOURCE. For a local one, use --append.")
    files = remote_files()
    file = files.one(source)
    copy = files.copy_path(file, target.expanduser())
    return copy if files.has_copy(file, copy) else None


@dataclass(frozen=True)
class Outputs:
    """What to do with a result. With no option set, nothing is written."""

    csv: Csv = None
    csv_dir: CsvDir = None
    append: Annotated[bool, Help("Store the result in SOURCE.")] = False
    output: Annotated[
        Path | None, Help("Store the result in a self-contained NWB file.", "FILE")
    ] = None
    name: Annotated[str | None, Help("The stored result's name. Default: its kind.", "NAME")] = None
    replace: Annotated[bool, Help("Replace a stored result of that name, or any CSV.")] = False
    plot: Plot = None
    download: Annotated[
        Path | None,
        Help("Copy a remote SOURCE to this file or folder, and store the result there.", "PATH"),
    ] = None

    @property
    def to_stdout(self) -> bool:
        """Whether the table goes to standard output, which then holds nothing else."""
        return str(self.csv) == "-"

    def check(self, source: str | None, kind: str, inputs: Iterable[object] = ()) -> None:
        """Raise now, before the work, whatever would stop the result from being written."""
        from nwbfi.nwb import appending, results_file

        read = [*inputs, *([Path(source)] if source and not is_remote(source) else [])]
        written = [
            path.resolve() for path in (self.csv, self.output, self.plot, self.download) if path
        ]
        if len(set(written)) < len(written):
            raise InputError("--csv, -o, --plot and --download each need a file of their own.")
        if self.csv and not self.to_stdout:
            check_export(self.csv, read)
        if self.csv_dir and self.csv_dir.is_file():
            raise InputError(f"{self.csv_dir} is a file, and --csv-dir takes a folder.")
        if self.output and self.output.suffix.lower() != ".nwb":
            raise InputError(
                f"-o writes an NWB file, so its name must end in .nwb; got {self.output}. For a "
                "table use --csv, and for a figure --plot."
            )
        if self.plot:
            if self.plot.suffix.lower() not in _FIGURE_FORMATS:
                raise InputError(
                    f"--plot must end in one of {listing(_FIGURE_FORMATS)}; got {self.plot}."
                )
            check_export(self.plot, read, text=False)
        name = kind if self.name is None else self.name
        appending.check_name(name)
        if self.csv_dir:  # which tables there will be is not known yet
            for path in self.csv_dir.glob(f"{_UNSAFE.sub('_', name)}*.csv"):
                check_export(path, read)
        if self.download:
            if copy := _earlier_copy(source, self.download):
                appending.check_appendable(copy, [name], self.replace)
        elif self.append and is_remote(source):
            raise FileError(
                "A remote file cannot be appended to. Store the result in a new file with -o, or "
                "in a copy with --download."
            )
        elif self.append:
            appending.check_appendable(str(source), [name], self.replace)
        if self.output and results_file.check_target(self.output):
            appending.check_appendable(self.output, [name], self.replace)

    def deliver(
        self,
        result: "Result",
        source: str | None,
        session: "Session | None",
        say: Callable[[str], None],
    ) -> None:
        """Write the result wherever it was asked for, and `say` each thing done."""
        import nwbfi

        name = self.name or result.kind
        if self.output:
            nwbfi.save(self.output, result, name=name, replace=self.replace, session=session)
            say(f"Stored {name!r} in {self.output}")
        if self.append or self.download:
            file = nwbfi.download(str(source), self.download) if self.download else str(source)
            nwbfi.append(file, result, name=name, replace=self.replace)
            say(f"Stored {name!r} in {file}")
        if self.plot:
            save_figure(result, self.plot)
            say(f"Wrote {self.plot}")
        if self.csv and not self.to_stdout:
            _export_tables({self.csv: result.table}, self.replace)
            say(f"Wrote {self.csv}")
        if self.csv_dir:
            tables = {name: result.table} | {f"{name}_{k}": t for k, t in result.tables.items()}
            if session is not None and not session.units.index.empty:
                tables[f"{name}_recorded_units"] = session.units.reset_index(allow_duplicates=True)
            self.csv_dir.mkdir(parents=True, exist_ok=True)
            paths = {self.csv_dir / f"{_UNSAFE.sub('_', k)}.csv": t for k, t in tables.items()}
            _export_tables(paths, self.replace)
            say(f"Wrote {plural(len(paths), 'table')} in {self.csv_dir}")
        if self.to_stdout:  # last, because a reader such as head may close the pipe
            result.to_csv(sys.stdout)

"""Where a result goes: into its source, a results file, a CSV table or a figure."""

import glob
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

from nwbfi.core.errors import FileError, InputError, listing
from nwbfi.formats.exports import check_export, safe_part
from nwbfi.remote.addresses import is_remote
from nwbfi.steps.options import Help

_FIGURE_FORMATS = (".png", ".pdf", ".svg", ".eps", ".jpg", ".jpeg", ".tif", ".tiff")

Csv = Annotated[Path | None, Help("Write the main table at full precision; - for stdout.", "PATH")]
CsvDir = Annotated[Path | None, Help("Write every table of the result into this folder.", "DIR")]
Plot = Annotated[Path | None, Help("Save the figure, as .png, .pdf or .svg.", "FILE")]
PlotWidth = Annotated[
    str | None, Help("The figure's width: single or double (columns), or millimetres.", "WIDTH")
]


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
    plot_width: PlotWidth = None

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
            from nwbfi.figures.dispatch import has_figure
            from nwbfi.figures.journal import inches

            inches(self.plot_width)
            if not has_figure(kind):
                raise InputError(f"There is no figure for {kind!r}. Leave out --plot.")
        name = kind if self.name is None else self.name
        appending.check_name(name, stored=bool(self.append or self.output or self.download))
        if self.csv_dir:  # which tables there will be is not known yet
            for path in self.csv_dir.glob(f"{glob.escape(safe_part(name))}*.csv"):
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

    def without_effect(self) -> Iterator[str]:
        """Say which of these options do nothing for want of another."""
        stores = self.append or self.output or self.download
        if self.name is not None and not (stores or self.csv_dir):
            yield "--name has no effect without --append, -o, --download or --csv-dir."
        if self.plot_width is not None and not self.plot:
            yield "--plot-width has no effect without --plot."
        if self.replace and not (stores or self.csv_dir or self.csv):
            yield "--replace has no effect without something to store or export."

"""``nwbfi results``."""

from typing import Annotated

import nwbfi
from nwbfi.cli.parameters import Source
from nwbfi.cli.terminal import finish, say
from nwbfi.core.errors import InputError
from nwbfi.steps.options import Help
from nwbfi.steps.outputs import Csv, CsvDir, Outputs, Plot, PlotWidth


def command(
    source: Source,
    name: Annotated[str | None, Help("Show this result.", "NAME")] = None,
    csv: Csv = None,
    csv_dir: CsvDir = None,
    plot: Plot = None,
    replace: Annotated[bool, Help("Overwrite a CSV that holds a different table.")] = False,
    remove: Annotated[list[str] | None, Help("Remove this result. Repeatable.", "NAME")] = None,
    plot_width: PlotWidth = None,
) -> None:
    """List the results stored in a file, or show, export or remove them."""
    if remove and (name or csv or csv_dir or plot):
        raise InputError("Give --remove on its own.")
    if (csv or csv_dir or plot) and name is None:
        raise InputError("Say which result to export, with --name.")
    if plot_width is not None and not plot:
        raise InputError("--plot-width is for a figure. Give --plot as well.")
    if name is not None:
        outputs = Outputs(
            csv=csv, csv_dir=csv_dir, plot=plot, plot_width=plot_width, name=name, replace=replace
        )
        result = nwbfi.load_results(source, name)[name]
        outputs.check(source, result.kind)
        finish(result, outputs)
        return
    if remove:
        nwbfi.remove_results(source, remove)
        say(f"Removed {', '.join(remove)}")
    from nwbfi.inspection.overview import stored_results

    say("\n".join(stored_results(source)))

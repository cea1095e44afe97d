"""``nwbfi convert``."""

from pathlib import Path
from typing import Annotated

import typer

import nwbfi
from nwbfi.cli.terminal import say
from nwbfi.steps.options import Help


def command(
    inputs: Annotated[
        list[Path],
        typer.Argument(
            help="One session's recordings (Blackrock, Plexon, SpikeGLX, Open Ephys, Intan, "
            "Neuralynx, Spike2), sorter output, rig file, or table or .mat of spikes or counts.",
            metavar="INPUT...",
        ),
    ],
    output: Annotated[Path, Help("The NWB file to write.", "FILE")],
    metadata: Annotated[
        Path | None, Help("Subject and session. See: nwbfi metadata", "YAML")
    ] = None,
    trials: Annotated[
        Path | None,
        Help("A row per trial: CSV, xlsx, .mat[:VARIABLE], .bhv2, Bpod or .mwk2.", "FILE"),
    ] = None,
    map: Annotated[list[Path] | None, Help("An array's .cmp map. Repeatable.", "CMP")] = None,
    time_unit: Annotated[
        str | None, Help("Of times in tables: s, ms, us, ns, or a clock's rate in Hz.", "UNIT")
    ] = None,
    images: Annotated[
        list[Path] | None, Help("A stimulus image, or a folder of them. Repeatable.", "PATH")
    ] = None,
    outlines: Annotated[
        Path | None, Help("Shape outlines: a table with shape, x, y.", "FILE")
    ] = None,
    segment: Annotated[
        int | None, Help("After a clock reset, convert only this segment (from 1).", "N")
    ] = None,
    segment_offset: Annotated[
        list[float] | None, Help("Or add S seconds to the next segment. Once per reset.", "S")
    ] = None,
    keep_noise: Annotated[bool, Help("Keep sort class 255, and clusters labelled noise.")] = False,
    threshold: Annotated[
        float | None, Help("Detect multi-unit spikes in raw voltage, at K noise SD.", "K")
    ] = None,
    band: Annotated[tuple[float, float], Help("Band-pass for --threshold, in Hz.", "LOW HIGH")] = (
        250,
        5000,
    ),
    raw: Annotated[bool, Help("Store continuous voltage.")] = True,
    allow_truncated: Annotated[
        bool, Help("Convert what is whole of a NEV or .bhv2 that is cut short.")
    ] = False,
    overwrite: Annotated[bool, Help("Replace the output if it exists.")] = False,
    format: Annotated[
        str | None, Help("Any format of neo or SpikeInterface, such as tdt or waveclus.", "NAME")
    ] = None,
    dry_run: Annotated[
        bool, Help("Only print what was found and how the clocks match. Needs no -o.")
    ] = False,
    plot: Annotated[Path | None, Help("Save the figure of the matched clocks.", "FILE")] = None,
) -> None:
    """Convert a recording, a rig's file, or a table of spikes or counts, to NWB."""
    say(repr(nwbfi.convert(**locals())))

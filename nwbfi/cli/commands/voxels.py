"""``nwbfi voxels``."""

from functools import partial
from pathlib import Path
from typing import Annotated, Literal

import typer

import nwbfi
from nwbfi.cli.parameters import Given, Seed
from nwbfi.cli.terminal import say
from nwbfi.core.errors import warn
from nwbfi.steps.options import Help
from nwbfi.steps.outputs import Outputs
from nwbfi.steps.voxels import MAIN, MAPPED, VoxelAnalyses, check_maps, outputs_for


def command(
    bold: Annotated[list[Path], typer.Argument(help="Preprocessed NIfTI runs.", metavar="BOLD...")],
    events: Annotated[list[Path], Help("BIDS events, one file for each run, in order.", "TSV")],
    mask: Annotated[Path, Help("The voxels to use, on the runs' grid.", "NIFTI")],
    outputs: Outputs,
    given: Given,
    stimulus: Annotated[str, Help("The events' column of conditions.", "COL")] = "trial_type",
    rest: Annotated[
        list[str] | None, Help("A condition that is baseline. Repeatable.", "NAME")
    ] = None,
    roi: Annotated[int | None, Help("Use only the voxels where the mask is N.", "N")] = None,
    tr: Annotated[float | None, Help("Repetition time. Default: sidecar or header.", "S")] = None,
    per: Annotated[
        Literal["condition", "event"], Help("What gets a weight in each run.")
    ] = "condition",
    hrf: Annotated[Literal["glover", "spm"], Help("The haemodynamic response.")] = "glover",
    high_pass: Annotated[
        float | None, Help("Cosine drift below this. Default: a line.", "HZ")
    ] = None,
    percent: Annotated[bool, Help("Give weights in percent of each voxel's mean.")] = True,
    start_time: Annotated[
        float | None, Help("Time of the first volume. Default: the sidecar's, or 0.", "S")
    ] = None,
    drop_volumes: Annotated[
        int | None, Help("First volumes to leave out. Default: the unsettled ones.", "N")
    ] = None,
    skip_check: Annotated[
        list[str] | None, Help("Turn off a check that inspect lists, or all. Repeatable.", "NAME")
    ] = None,
    between: Annotated[
        tuple[str, str] | None, Help("Map B minus A; with --decode, decode these two.", "A B")
    ] = None,
    decode: Annotated[bool, Help("Decode the stimulus, leaving out one run at a time.")] = False,
    by_sign: Annotated[bool, Help("Decode negative against positive values.")] = False,
    n_voxels: Annotated[int, Help("The most voxels that the decoder uses.", "N")] = 500,
    select: Annotated[Literal["responsive", "tuned"], Help("How it ranks them.")] = "responsive",
    cluster: Annotated[bool, Help("Test whether neighbours share preferences.")] = False,
    templates: Annotated[bool, Help("Fit tuned, categorical and zero-tuned templates.")] = False,
    widths: Annotated[bool, Help("Fit width against magnitude, and predict thresholds.")] = False,
    compare: Annotated[
        Path | None, Help("Test repeatability against the map in this results file.", "FILE")
    ] = None,
    compare_name: Annotated[str | None, Help("That map's name, among several.", "NAME")] = None,
    n_permutations: Annotated[
        int | None, Help("Permutations for p-values. Default: 100 to decode, else 200.", "N")
    ] = None,
    maps: Annotated[Path | None, Help("Write NIfTI maps into this folder.", "DIR")] = None,
    seed: Seed = 0,
) -> None:
    """Map each fMRI voxel's preferred stimulus; decode it, and test its clustering."""
    from nwbfi.core.result import with_more_notes
    from nwbfi.steps.delivery import delivering

    # After --events *.tsv, the shell hands all but the first over as runs.
    events = [*events, *(path for path in bold if path.suffix == ".tsv")]
    bold = [path for path in bold if path.suffix != ".tsv"]
    analyses = VoxelAnalyses(
        between=between,
        decode=decode,
        by_sign=by_sign,
        n_voxels=n_voxels,
        select=select,
        cluster=cluster,
        templates=templates,
        widths=widths,
        compare=compare,
        compare_name=compare_name,
        n_permutations=n_permutations,
    )
    for kind in analyses.kinds():
        outputs_for(kind, outputs).check(None, kind, [bold, events, mask])
    if maps:
        check_maps(maps, outputs.replace)
    idle = [warn(note) for note in analyses.without_effect(given)]
    earlier = analyses.earlier_map()
    with nwbfi.skip_checks(*skip_check or ()):
        responses = nwbfi.read_bold(
            bold,
            events,
            mask,
            stimulus=stimulus,
            rest=rest or None,
            roi=roi,
            repetition_time=tr,
            per=per,
            hrf=hrf,
            high_pass=high_pass,
            percent=percent,
            start_time=start_time,
            drop_volumes=drop_volumes,
        )
    results = analyses.run(responses, stimulus, earlier, seed)
    results = {kind: with_more_notes(result, idle) for kind, result in results.items()}
    tell = partial(say, aside=outputs.to_stdout)
    for kind, result in results.items():
        if kind != MAIN:
            tell(f"{kind}: {result.summary}")
    tell(repr(results[MAIN]))
    wanted = [(result, outputs_for(kind, outputs)) for kind, result in results.items()]
    with delivering(wanted, None, None) as done:
        for kind in MAPPED:
            if maps and kind in results:
                written = nwbfi.write_maps(maps, results[kind], overwrite=outputs.replace)
                done.append(f"Wrote {len(written)} files of {kind} in {maps}")
    for line in done:
        tell(line)

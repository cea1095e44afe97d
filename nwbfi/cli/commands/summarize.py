"""``nwbfi summarize``."""

from pathlib import Path
from typing import Annotated, Literal

import typer

import nwbfi
from nwbfi.cli.parameters import Seed
from nwbfi.cli.terminal import finish
from nwbfi.core.errors import InputError
from nwbfi.steps.options import Confidence, Help, Permutations
from nwbfi.steps.outputs import Outputs
from nwbfi.steps.pairs import two_names


def _sizes(given: list[str]) -> int | dict[str, int] | None:
    sizes = {name: size for name, _, size in (text.rpartition("=") for text in given)}
    if (
        len(sizes) < len(given)
        or ("" in sizes and len(sizes) > 1)
        or not all(map(str.isdecimal, sizes.values()))
    ):
        raise InputError(
            f"--subsample takes one number, or NAME=N for each analysis; got {' '.join(given)}."
        )
    return int(sizes[""]) if "" in sizes else {name: int(n) for name, n in sizes.items()} or None


def command(
    folder: Annotated[Path, typer.Argument(help="The -o folder of 'nwbfi run'.", metavar="DIR")],
    outputs: Outputs,
    sessions: Annotated[
        Path | None, Help("A table with a row per recording, and a 'file' column.", "TABLE")
    ] = None,
    against: Annotated[
        str | None, Help("What to correlate with. Default: learning_index, or order.", "COL")
    ] = None,
    by: Annotated[list[str] | None, Help("Analyse these groups apart. Repeatable.", "COL")] = None,
    stage: Annotated[
        str | None, Help("Stages of learning. Default: stage, or the two halves.", "COL")
    ] = None,
    condition: Annotated[
        str | None, Help("Pair each day's files, such as task and passive, by this column.", "COL")
    ] = None,
    compare: Annotated[
        list[str] | None, Help("Compare two fisher analyses within recordings. Repeatable.", "A,B")
    ] = None,
    control: Annotated[
        list[str] | None, Help("Hold this constant in a partial correlation. Repeatable.", "COL")
    ] = None,
    analysis: Annotated[str | None, Help("The fisher analysis to show and draw.", "NAME")] = None,
    subsample: Annotated[
        list[str] | None,
        Help("Population size, or NAME=N for one analysis. Default: chosen from the data.", "N"),
    ] = None,
    n_permutations: Permutations = 10_000,
    confidence: Confidence = 0.95,
    workers: Annotated[
        int | None, Help("Processes for matching population sizes. Default: one per core.", "N")
    ] = None,
    seed: Seed = 0,
    level_weights: Annotated[
        Literal["auto", "fixed", "own"],
        Help("Give all recordings the same weights of the stimulus levels. auto: if they differ."),
    ] = "auto",
    errors: Annotated[
        Literal["robust", "plain"], Help("plain: test partial correlations as nwbfi 0.1.0 did.")
    ] = "robust",
) -> None:
    """Follow information and redundancy across the recordings of a run."""
    outputs.check(None, "study_summary", [sessions])
    result = nwbfi.study_summary(
        folder,
        sessions,
        against=against,
        by=by,
        stage=stage,
        condition=condition,
        compare=[two_names(text) for text in compare or []],
        control=control,
        analysis=analysis,
        subsample=_sizes(subsample or []),
        n_permutations=n_permutations,
        confidence=confidence,
        workers=workers,
        seed=seed,
        errors=errors,
        level_weights=level_weights,
    )
    finish(result, outputs)

"""``nwbfi demo``."""

from pathlib import Path
from typing import Annotated

from nwbfi.cli.parameters import Seed
from nwbfi.cli.terminal import say
from nwbfi.steps.options import Help


def command(
    output: Annotated[Path, Help("Folder for the file, the figures and the report.", "DIR")] = Path(
        "nwbfi-demo"
    ),
    seed: Seed = 0,
) -> None:
    """Simulate a recording, analyse it, and compare the estimates with the truth."""
    from nwbfi.cli.demo import run_demo

    run_demo(output, seed, say)

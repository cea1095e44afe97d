"""``nwbfi demo``."""

from pathlib import Path
from typing import Annotated

from nwbfi.batch.options import Help
from nwbfi.cli.parameters import Seed
from nwbfi.cli.terminal import say


def command(
    output: Annotated[Path, Help("Folder for the file, the figures and the report.", "DIR")] = Path(
        "nwbfi-demo"
    ),
    seed: Seed = 0,
) -> None:
    """Simulate a recording, analyse it, and compare the estimates with the truth."""
    from nwbfi.batch.demo import run_demo

    run_demo(output, seed, say)

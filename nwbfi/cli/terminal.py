"""Printing. Text from a file is printed as it is, but can never steer the terminal."""

import re
import sys
from typing import TYPE_CHECKING

from nwbfi.core.streams import write_line

if TYPE_CHECKING:
    from nwbfi.core.result import Result
    from nwbfi.core.session import Session
    from nwbfi.steps.outputs import Outputs

_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")


def say(text: str, *, aside: bool = False) -> None:
    """Print to stdout, or `aside` to stderr."""
    write_line(sys.stderr if aside else sys.stdout, _CONTROL.sub("?", text))


def finish(
    result: "Result",
    outputs: "Outputs",
    source: str | None = None,
    session: "Session | None" = None,
) -> None:
    """Show a result, and write it wherever it was asked for."""
    from nwbfi.steps.delivery import delivering

    say(repr(result), aside=outputs.to_stdout)
    with delivering([(result, outputs)], source, session) as done:
        pass
    for line in done:
        say(line, aside=outputs.to_stdout)

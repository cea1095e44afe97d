"""A command's warnings: the checks' findings are held back, and the worst are shown at the end."""

from typing import Any

from nwbfi.cli.terminal import say
from nwbfi.core.checks.registry import finding_in, findings_in, tagged
from nwbfi.core.errors import plural

MOST_LINES = 5


class Warnings:
    """Stands in for ``warnings.showwarning``."""

    def __init__(self) -> None:
        self._held: list[str] = []

    def __call__(self, message: Warning | str, *details: Any, **more: Any) -> None:
        if finding_in(str(message)) is None:
            say(f"Warning: {message}", aside=True)
        else:
            self._held.append(str(message))

    def show_findings(self) -> None:
        """Print the findings so far, worst first, in at most five lines."""
        found, self._held = findings_in(self._held), []
        shown = found if len(found) <= MOST_LINES else found[: MOST_LINES - 1]
        for finding in shown:
            say(f"Warning: {' '.join(tagged(finding.check, finding.message).split())}", aside=True)
        if rest := found[len(shown) :]:
            names = ", ".join(dict.fromkeys(finding.check for finding in rest))
            say(
                f"Warning: {plural(len(rest), 'more finding')} ({names}). They are in the "
                "result's notes; nwbfi inspect lists those of a file.",
                aside=True,
            )

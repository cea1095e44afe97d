"""The part of ``inspect`` that lists the checks, and what they found."""

import textwrap
from collections.abc import Iterable

from nwbfi.core.checks.registry import CHECKS, Finding, finding_in, findings_in, tagged


def suspect_lines(found: list[Finding], others: Iterable[str]) -> list[str]:
    """List the checks; then other trouble, and the findings worst first.

    Among `others`, a finding is left out if its check has already spoken in `found`.
    """
    spoken = {finding.check for finding in found}
    plain, notes = [], [tagged(finding.check, finding.message) for finding in found]
    for note in dict.fromkeys(others):
        if (finding := finding_in(note)) is None:
            plain.append(note)
        elif finding.check not in spoken:
            notes.append(note)
    listed = [tagged(finding.check, finding.message) for finding in findings_in(notes)]
    names = textwrap.wrap(", ".join(CHECKS), 96, initial_indent="  ", subsequent_indent="  ")
    lines = ["", "Checks, each of which --skip-check NAME turns off", *names]
    if plain or listed:
        lines += ["", "Suspect", *(f"  - {problem}" for problem in [*plain, *listed])]
    return lines

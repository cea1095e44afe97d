"""The checks by name: what each looks for, how it is turned off, and how a finding is written.

A finding is a warning that ends with its check's name. So it travels in the notes of responses and
of stored results like any other, and is recognised there.
"""

import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import NamedTuple

from nwbfi.core.errors import unknown, warn


class Check(NamedTuple):
    """What a check is about, how much its findings matter, and what it looks for."""

    group: str
    severity: str
    looks_for: str


class Finding(NamedTuple):
    """What one check found: the trials or units, the cause and the remedy."""

    check: str
    severity: str
    message: str


_TABLE = """
zero_bounds        trials      high    Trials that all start at the same time
duplicate_units    spikes      high    Two units that hold the same spikes
partly_held        spikes      high    Units that fall silent for a long run of trials
artefact           spikes      high    Spikes at the very same instant in many units
dropout            spikes      high    Times at which all units, or those of one array, fall silent
log_levels         stimuli     high    Stimulus strengths that are logarithms
unsigned_stimulus  conventions high    Strengths whose side or direction is in another column
rotation_sense     conventions high    Shapes whose rotations or y axis follow another convention
overlapping_windows trials     high    Windows of different trials that share their spikes
outside_recording  trials      high    Windows that run past the first or the last spike
only_in_trials     trials      high    Spikes that were kept only inside trials
noise_units        spikes      high    Units that the file labels as noise
double_spikes      spikes      high    Spikes that one unit holds twice
angle_range        stimuli     high    Angles outside their period, such as both 0 and 360
prior_range        stimuli     high    A prior that does not cover the stimuli, or reaches past them
placeholder_times  trials      medium  Events that did not happen, stored as 0, -1 or the like
repeated_trials    trials      medium  Trials that are listed twice
blank_code         stimuli     medium  Blank trials coded as a number, such as -1 or 999
near_equal_levels  stimuli     medium  Stimulus values that differ only by rounding
lost_gaze          series      medium  Blinks and sentinel values in eye position
first_volumes      series      medium  First volumes of a run, before the signal has settled
position_unit      series      medium  Electrode positions in metres or millimetres
measured_positions conventions medium  Electrode positions that are near a grid, but not on it
invalid_times      trials      medium  Invalid times that are tagged for one probe
rounded_bounds     trials      low     Windows that miss obs_intervals only by rounding
missing_values     trials      low     Trials that were dropped for a missing value
unsorted_spikes    spikes      low     Spike times that are out of order
table_order        trials      low     Rows that are out of order, overlap, or lack their bounds
silent_units       spikes      low     Units with no spike at all
"""

CHECKS = {
    name: Check(*facts)
    for name, *facts in (line.split(maxsplit=3) for line in _TABLE.strip().splitlines())
}
"""Every check, worst first."""

FIRST_RELEASE = "first release"
"""Skipped, with every check, while a result of nwbfi 0.1.0 is repeated: files read as then."""

_TAG = re.compile(r" \[check: (\w+)\]$")
_skipped: ContextVar[frozenset[str]] = ContextVar("checks_skipped", default=frozenset())


def check_names(names: str | Iterable[str] | None) -> list[str]:
    """Return the checks that a user means: by name, with commas between several, or "all"."""
    words = [names] if isinstance(names, str) else list(names or ())
    given = {part.strip().replace("-", "_") for word in words for part in str(word).split(",")}
    for name in sorted(given - {"all", *CHECKS}):
        raise unknown("check", name, CHECKS)
    return sorted(CHECKS if "all" in given else given)


@contextmanager
def _without(names: Iterable[str]) -> Iterator[None]:
    token = _skipped.set(_skipped.get() | set(names))
    try:
        yield
    finally:
        _skipped.reset(token)


@contextmanager
def skip_checks(*names: str) -> Iterator[None]:
    """Turn checks off for the work inside a ``with`` block. Results record which were off.

    A check that is off neither warns nor corrects anything.

    Parameters
    ----------
    *names : str
        Names from `list_checks`, or ``"all"``.

    Examples
    --------
    >>> import nwbfi
    >>> responses = nwbfi.Responses([[1], [2], [3]] * 4, {"size": [1, 2, 3, 999] * 3})
    >>> with nwbfi.skip_checks("blank_code"):
    ...     nwbfi.tuning_curves(responses, "size").table["size"].tolist()
    [1, 2, 3, 999]
    """
    with _without(check_names(names)):
        yield


@contextmanager
def as_first_release() -> Iterator[None]:
    """Read and count as nwbfi 0.1.0 did."""
    with _without([FIRST_RELEASE, *CHECKS]):
        yield


def is_on(name: str) -> bool:
    """Return whether a check is to run."""
    return name not in _skipped.get()


def skipped() -> list[str]:
    """Return the checks that are off."""
    return sorted(_skipped.get() & CHECKS.keys())


def tagged(name: str, message: str) -> str:
    """Write a finding as a note."""
    if name not in CHECKS:
        raise unknown("check", name, CHECKS)
    return f"{message} [check: {name}]"


def report(name: str, message: str) -> None:
    """Give a finding as a warning, unless its check is off."""
    if is_on(name):
        warn(tagged(name, message))


def finding_in(note: str) -> Finding | None:
    """Return the finding that a note holds; None for any other warning."""
    match = _TAG.search(note)
    if match is None or match[1] not in CHECKS:
        return None
    return Finding(match[1], CHECKS[match[1]].severity, note[: match.start()])


def findings_in(notes: Iterable[str]) -> list[Finding]:
    """Return the findings among some notes, each once and worst first."""
    rank = {name: position for position, name in enumerate(CHECKS)}
    found = filter(None, map(finding_in, dict.fromkeys(notes)))
    return sorted(found, key=lambda finding: rank[finding.check])

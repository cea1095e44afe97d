"""What the checks find in a whole session, or found on the way to responses or a result."""

import pandas as pd

from nwbfi.core import diagnosis
from nwbfi.core.arguments import checked
from nwbfi.core.checks.registry import CHECKS, Finding, findings_in
from nwbfi.core.errors import NwbfiError, collecting, silenced
from nwbfi.core.responses import Responses
from nwbfi.core.result import Result
from nwbfi.core.session import Session, store_of


def _session_notes(session: Session, spikes: bool) -> list[str]:
    with silenced(), collecting() as notes, store_of(session).opened():
        if spikes and "trials" in session.intervals:
            timed = diagnosis.trial_extents(session.trials) is not None
            try:
                session.responses(window=(0, 0.5) if timed else None)
            except NwbfiError:
                return [*store_of(session).notes, *notes]
    return [*store_of(session).notes, *notes]


def findings_of(source: Session | Responses | Result, *, spikes: bool = True) -> list[Finding]:
    """Return findings, worst first. Without `spikes`, only a session's tables are read."""
    if isinstance(source, Session):
        return findings_in(_session_notes(source, spikes))
    return findings_in(source.notes if isinstance(source, Responses) else source.provenance.notes)


@checked
def findings(source: Session | Responses | Result, *, spikes: bool = True) -> pd.DataFrame:
    """List what the checks find in a recording, or found on the way to a result.

    Parameters
    ----------
    source : Session, Responses or Result
        A session is checked now, as by ``nwbfi inspect``. The others give the findings among
        their notes, so a result that was loaded from a file has them too.
    spikes : bool
        False checks only a session's tables, and reads no spike.

    Returns
    -------
    DataFrame
        A row per finding, worst first: its ``check``, its ``severity`` (``"high"``, ``"medium"``
        or ``"low"``) and the ``message``, which names the cause and the remedy.

    Examples
    --------
    >>> import nwbfi
    >>> len(nwbfi.findings(nwbfi.simulate_recording(4, 70).session))
    0
    """
    return pd.DataFrame(findings_of(source, spikes=spikes), columns=list(Finding._fields))


def list_checks() -> pd.DataFrame:
    """List the checks that run on every recording.

    Returns
    -------
    DataFrame
        A row per check, worst first: its ``name`` for `skip_checks` and ``--skip-check``, its
        ``group``, its ``severity`` and what it ``looks_for``.

    Examples
    --------
    >>> import nwbfi
    >>> nwbfi.list_checks().set_index("name").loc["noise_units", "looks_for"]
    'Units that the file labels as noise'
    """
    return pd.DataFrame([{"name": name, **check._asdict()} for name, check in CHECKS.items()])

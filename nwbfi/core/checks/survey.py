"""What the checks find in a whole session, or found on the way to responses or a result."""

import re

import numpy as np
import pandas as pd

from nwbfi.core import diagnosis
from nwbfi.core.arguments import checked
from nwbfi.core.checks import on_use, stimuli, trials, units
from nwbfi.core.checks.registry import CHECKS, Finding, findings_in
from nwbfi.core.counting import Rows, trials_alone
from nwbfi.core.errors import NwbfiError, collecting, silenced, warn
from nwbfi.core.responses import Responses
from nwbfi.core.result import Result
from nwbfi.core.session import Session, store_of

_EVENT = re.compile(r"(?i)_times?$|onset|offset|(stim|cue|go|target|move|fix).*(on|off|start|end)")
_MOST_LEVELS = 40


def _check_table(name: str, table: pd.DataFrame, timed: bool) -> None:
    """Check an interval table for any use: each event as time zero, each factor as a stimulus."""
    if table.index.empty:
        return
    numbers = [str(column) for column in table.select_dtypes("number")]
    events = [column for column in numbers if _EVENT.search(column)]
    if timed and "start_time" in numbers:
        trials.check_order(name, table)
        if problem := trials.same_start(table):
            warn(problem)
        for column in events:
            trials.placeholders(table, column, np.arange(len(table)))
        trials.repeated(table, table[["start_time"]].to_numpy(float))
    alone = trials_alone(Rows(table, "trial"))
    for column in numbers:
        if column not in events and 3 <= table[column].nunique() <= min(
            _MOST_LEVELS, len(table) / 3
        ):
            stimuli.checked_stimulus(alone, column)


def _check_spikes(session: Session) -> None:
    """Count whole trials, or up to the next one's start, in the main interval table."""
    names = [name for name in session.intervals if name != "invalid_times"]
    if not names or session.units.index.empty or "series_path" in session.source:
        return
    name = (
        "trials" if "trials" in names else max(names, key=lambda one: len(session.intervals[one]))
    )
    stop = session.intervals[name].get("stop_time")
    whole = store_of(session).counts() is not None or (
        stop is not None and stop.notna().mean() > 0.5
    )
    start, end = diagnosis.trial_extents(session.intervals[name]) or (0.0, 0.5)
    try:
        window = None if whole else (0, float(np.nanquantile(end - start, 0.05)))
        responses = session.responses(table=name, window=window)
    except NwbfiError as error:
        warn(str(error))  # a check's refusal is a finding too
    else:
        on_use.before("", responses, {}, built_in=False)


def _session_notes(session: Session, spikes: bool) -> list[str]:
    store = store_of(session)
    with silenced(), collecting() as notes, store.opened():
        units.check_noise_labels(session.units)
        units.check_positions(session.units)
        timed = session.units.index.empty or store.counts() is None
        for name in session.intervals:
            if name != "invalid_times" and name not in store.event_names():
                _check_table(name, session.intervals[name], timed)
        if spikes:
            _check_spikes(session)
    return [*store.notes, *notes]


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

"""A table for ``--trials``, read as `convert` reads it."""

import os

import pandas as pd

from nwbfi.formats.metadata import TrialsSpec
from nwbfi.formats.parts import Job
from nwbfi.formats.tables.trial_table import timed
from nwbfi.formats.trial_files import read_trial_table


def read_own_trials(path: str | os.PathLike[str]) -> pd.DataFrame:
    """Read a trial table. One with a start gets ``start_time`` and ``stop_time`` in seconds."""
    table = read_trial_table(path)
    with_times = timed(table, TrialsSpec(), Job())
    # A column such as 'onset' stays under its own name too, for --align and --window.
    renamed = [name for name in table if name not in with_times and name.isidentifier()]
    return with_times.assign(**table[renamed])

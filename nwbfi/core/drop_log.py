"""The log of trials and units that were left out, each with its reason."""

from collections.abc import Iterable
from typing import NamedTuple

import pandas as pd

from nwbfi.core.frames import TEXT


class Dropped(NamedTuple):
    """Trials or units that were left out for one reason."""

    what: str
    ids: tuple[object, ...]
    reason: str


def as_table(log: Iterable[Dropped]) -> pd.DataFrame:
    """List the log with a row per trial or unit: ``what``, ``id`` and ``reason``."""
    rows = [(entry.what, one, entry.reason) for entry in log for one in entry.ids]
    table = pd.DataFrame(rows, columns=["what", "id", "reason"])
    return table if rows else table.astype({"what": TEXT, "id": "int64", "reason": TEXT})


def counts_by_reason(table: pd.DataFrame) -> list[tuple[str, int, str]]:
    """Summarise a listed log as (what, how many, reason)."""
    sizes = table.groupby(["what", "reason"], sort=False).size()
    return [(what, int(count), reason) for (what, reason), count in sizes.items()]

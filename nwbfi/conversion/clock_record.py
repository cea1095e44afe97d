"""The record of a match between clocks: for the summary, the file and the figure."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from nwbfi.conversion.pairing import Pairing
from nwbfi.core.columns import Array
from nwbfi.core.errors import listing, plural
from nwbfi.formats.parts import is_ragged


@dataclass(frozen=True)
class ClockRecord:
    """How a trial table's clock was matched to the recording's.

    `mapping` has a row per stretch between pauses, and `pairs` a row per event on either clock.
    `unmatched_rows` holds the table's rows that have no event in the recording, as they came.
    """

    column: str
    events: str
    mapping: pd.DataFrame
    pairs: pd.DataFrame
    unmatched_rows: pd.DataFrame

    def tables(self) -> dict[str, pd.DataFrame]:
        """Return the tables to store, by path."""
        named = {
            "mapping": self.mapping,
            "pairs": self.pairs,
            "unmatched_rows": self.unmatched_rows,
        }
        return {f"processing/clock/clock_{name}": t for name, t in named.items() if len(t)}

    def __str__(self) -> str:
        residuals = 1000 * self.pairs["residual"].dropna()
        main = self.mapping.loc[self.mapping["n_pairs"].idxmax()]
        offset = main["offset"] + (main["slope"] - 1) * main["table_from"]
        how = f"offset {offset:+.4f} s, drift {main['drift_ppm']:+.1f} ppm"
        if (self.mapping["offset"] == 0).all() and (self.mapping["slope"] == 1).all():
            how = "they are on one clock"
        if len(self.mapping) > 1:
            how = f"{len(self.mapping)} stretches between pauses; in the longest, {how}"
        text = (
            f"Clocks: {self.column!r} matches {self.events} in {plural(len(residuals), 'pair')}: "
            f"{how}; residuals {np.sqrt(np.mean(residuals**2)):.2f} ms RMS, at most "
            f"{residuals.abs().max():.2f} ms."
        )
        return " ".join(filter(None, [text, self.unmatched()]))

    def unmatched(self) -> str:
        """Say what was found on only one of the clocks, or nothing."""
        rows, parts = self.unmatched_rows, []
        if len(rows):
            left_out = int((~rows["kept"]).sum())
            parts.append(
                f"Unmatched: {plural(len(rows), 'row')} of the trial table (data row "
                f"{listing(rows['table_row'], 6)}), of which {left_out:,} left out of the trials."
            )
        if events := int(self.pairs["table_time"].isna().sum()):
            parts.append(f"{plural(events, 'recorded event')} had no row in the table.")
        return " ".join(parts)


def _mapping(pairing: Pairing) -> pd.DataFrame:
    match = pairing.match
    return pd.DataFrame(
        {
            "events": f"{pairing.column.name} to {pairing.events.name}",
            "table_from": match.first[left[0]],
            "table_to": match.first[left[-1]],
            "offset": line.lag - line.drift * line.pivot,
            "slope": 1 + line.drift,
            "drift_ppm": 1e6 * (1 / (1 + line.drift) - 1),
            "n_pairs": len(left),
        }
        for line, left, _ in match.stretches
    )


def _pairs(pairing: Pairing) -> pd.DataFrame:
    match = pairing.match
    recorded, residuals = np.full((2, len(match.first)), np.nan)
    recorded[match.left], residuals[match.left] = match.second[match.right], match.residuals
    rows = pd.DataFrame(
        {
            "status": np.where(np.isnan(recorded), "only in the table", "matched"),
            "table_row": pairing.column.rows + 1,
            "table_time": match.first,
            "recording_time": recorded,
            "residual": residuals,
        }
    )
    alone = np.delete(match.second, match.right)
    if not len(alone):
        return rows
    events = pd.DataFrame({"status": "only in the recording", "recording_time": alone})
    return pd.concat([rows, events], ignore_index=True)


def record_of(pairing: Pairing, table: pd.DataFrame, matched: Array, kept: Array) -> ClockRecord:
    """Describe a pairing. `matched` and `kept` mark the rows of the table as it came."""
    plain = table[[name for name in table if not is_ragged(table[name])]]
    names = {name: f"table_{name}" for name in ("start_time", "stop_time", "table_row", "kept")}
    rows = plain[~matched].rename(columns=names).reset_index(drop=True)
    rows = rows.loc[:, ~rows.columns.duplicated()]
    lead = {"status": "only in the table", "table_row": np.flatnonzero(~matched) + 1}
    lead_table = pd.DataFrame(lead | {"kept": kept[~matched]})
    unmatched = pd.concat([lead_table, rows.rename(columns={"status": "table_status"})], axis=1)
    column, events = pairing.column.name, pairing.events.name
    return ClockRecord(column, events, _mapping(pairing), _pairs(pairing), unmatched)

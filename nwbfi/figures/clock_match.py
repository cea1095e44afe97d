"""How a trial table's clock was matched to a recording's."""

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from nwbfi.figures.style import BLUE, GREEN, GREY, ORANGE, RC, reference


def draw(pairs: pd.DataFrame, mapping: pd.DataFrame, title: str) -> Figure:
    """Draw the difference between the clocks with its fit, the residuals, and what is unmatched."""
    matched = pairs.dropna(subset="residual")
    with mpl.rc_context(RC):
        figure = Figure(figsize=(7, 5), layout="constrained")
        lags, residuals = figure.subplots(2, 1, sharex=True)
        figure.suptitle(title, fontsize=10, parse_math=False)
        differences = matched["recording_time"] - matched["table_time"]
        first = float(differences.iloc[0])
        scale, unit = (1000, "ms") if np.ptp(differences) < 1 else (1, "s")
        lags.plot(
            matched["recording_time"], scale * (differences - first), ".", color=BLUE, label="Pairs"
        )
        for k, stretch in enumerate(mapping.itertuples()):
            ends = np.array([stretch.table_from, stretch.table_to])
            fitted = stretch.offset + stretch.slope * ends
            label = None if k else "Fitted offset and drift"
            lags.plot(fitted, scale * (fitted - ends - first), color="black", lw=0.8, label=label)
        lags.set_ylabel(f"Recording less table ({unit}),\nfrom {first:+.4f} s")
        lags.legend()

        residuals.plot(matched["recording_time"], 1000 * matched["residual"], ".", color=BLUE)
        reference(residuals, y=0)
        rows = pairs.loc[pairs["recording_time"].isna(), "table_time"]
        alone = [
            ("in the table", np.interp(rows, matched["table_time"], matched["recording_time"])),
            ("in the recording", pairs.loc[pairs["table_time"].isna(), "recording_time"]),
        ]
        for (where, times), height, colour in zip(
            alone, (0.97, 0.03), (ORANGE, GREEN), strict=True
        ):
            if len(times):
                residuals.plot(
                    times,
                    np.full(len(times), height),
                    "|",
                    color=colour,
                    markeredgewidth=1.5,
                    transform=residuals.get_xaxis_transform(),
                    label=f"Only {where} ({len(times):,})",
                )
        residuals.margins(y=0.15)
        if any(len(times) for _, times in alone):
            residuals.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=2, labelcolor=GREY)
        residuals.set(xlabel="Time on the recording's clock (s)", ylabel="Residual (ms)")
    return figure

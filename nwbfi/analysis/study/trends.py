"""The tables of one group of recordings, each a list of rows.

`values` is long: a row per recording and number (see `measures.Value`), with the recording's
``file``, ``stage`` and value of ``against``.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from nwbfi.analysis.study import statistics
from nwbfi.analysis.study.measures import INFORMATION
from nwbfi.core.columns import Array
from nwbfi.numerics.resampling import generator
from nwbfi.numerics.roc import centred_ranks

Row = dict[str, Any]

COMPONENTS = "principal components of the eye measures"


def _each(values: pd.DataFrame, *roles: str) -> Iterator[tuple[Row, pd.DataFrame]]:
    chosen = values[values["role"].isin(roles)]
    for (analysis, measure), rows in chosen.groupby(["analysis", "measure"], sort=False):
        yield {"analysis": analysis, "measure": measure, "n_units": rows["n_units"].iloc[0]}, rows


def _mean(values: pd.Series, end: str = "") -> Row:
    names = (f"mean{end}", f"se{end}")
    return dict(zip(names, statistics.mean_and_se(values.to_numpy()), strict=True))


def _slope_difference(x: Array, difference: Array) -> Row:
    """Compare two measures' slopes on x, by regressing their difference within recordings."""
    from scipy.stats import linregress

    if len(x) < 3 or not (np.ptp(x) and np.ptp(difference)):
        return {"slope_difference": np.nan, "slope_p_value": np.nan}
    line = linregress(x, difference)
    return {"slope_difference": line.slope, "slope_p_value": line.pvalue}


@dataclass(frozen=True)
class Group:
    """The numbers of recordings that are compared with each other. `stages` are in time order."""

    values: pd.DataFrame
    stages: list[str]
    n_permutations: int
    confidence: float
    seed: int
    robust: bool = True

    def _rho(self, rows: pd.DataFrame, controls: Any = None) -> Row:
        x, y = rows["against"].to_numpy(), rows["value"].to_numpy()
        return statistics.rank_correlation(x, y, controls, self.confidence, self.robust)._asdict()

    def correlations(self) -> Iterator[Row]:
        """Correlate each measure with ``against``."""
        for key, rows in _each(self.values, "whole", "slope", "half", "eye"):
            yield key | self._rho(rows.dropna(subset="against"))

    def early_and_late(self) -> Iterator[Row]:
        """Compare the first stage with the last."""
        if len(self.stages) < 2:
            return
        first, last = self.stages[0], self.stages[-1]
        for key, rows in _each(self.values, "whole", "slope", "half", "eye"):
            a, b = (rows["value"][rows["stage"] == stage] for stage in (first, last))
            yield (
                key
                | {"stage_a": first, "n_a": len(a), **_mean(a, "_a")}
                | {"stage_b": last, "n_b": len(b), **_mean(b, "_b")}
                | {"p_value": statistics.welch_test(a.to_numpy(), b.to_numpy())}
            )

    def within_trial(self) -> Iterator[Row]:
        """Average each time bin over the recordings of each stage."""
        bins = self.values[(self.values["role"] == "bin") & (self.values["measure"] == "i_real")]
        first = bins.sort_values("time").groupby(["analysis", "file"])["value"].first()
        for key, rows in _each(self.values, "bin"):
            scale = rows["file"].map(first[key["analysis"]])
            relative = rows["value"] / scale.where(scale > 0)
            for (stage, time), part in rows.groupby(["stage", "time"], sort=False)["value"]:
                scaled = relative[part.index]
                found = {"stage": stage, "time": time, "n_recordings": len(part), **_mean(part)}
                yield key | found | {"relative": scaled.mean(), "relative_se": scaled.sem()}

    def slopes(self) -> Iterator[Row]:
        """Test the recordings' own slopes within the trial against zero, at each stage."""
        for key, rows in _each(self.values, "slope"):
            for stage, part in rows.groupby("stage", sort=False)["value"]:
                found = {"stage": stage, "n_recordings": len(part), **_mean(part)}
                yield key | found | {"p_value": statistics.t_test(part.to_numpy())}

    def _pair(self, a: pd.DataFrame, b: pd.DataFrame, by_stage: bool) -> Iterator[Row]:
        """Compare two sets of numbers within recordings. Several of one recording are averaged."""
        first = {"analysis": "first", "n_units": "first", "stage": "first", "against": "first"}
        for measure in INFORMATION:
            own_a, own_b = (
                rows[rows["measure"] == measure]
                .groupby("file", sort=False)
                .agg(first | {"value": "mean"})
                for rows in (a, b)
            )
            both = own_a.join(own_b[["analysis", "value"]], how="inner", lsuffix="_a", rsuffix="_b")
            parts = list(both.groupby("stage", sort=False)) if by_stage else []
            for stage, rows in [("all", both), *parts] if len(both) else []:
                x, y_a, y_b = rows[["against", "value_a", "value_b"]].dropna().to_numpy().T
                rng = generator(self.seed)
                yield (
                    rows.iloc[0][["analysis_a", "analysis_b", "n_units"]].to_dict()
                    | {"measure": measure, "stage": stage, "n_recordings": len(rows)}
                    | _mean(rows["value_a"], "_a")
                    | _mean(rows["value_b"], "_b")
                    | {
                        "p_value": statistics.t_test(
                            (rows["value_a"] - rows["value_b"]).to_numpy()
                        ),
                        "rho_a": statistics.rank_correlation(x, y_a).rho,
                        "rho_b": statistics.rank_correlation(x, y_b).rho,
                        "rho_p_value": statistics.rho_difference_p(
                            x, y_a, y_b, self.n_permutations, rng
                        ),
                    }
                    | _slope_difference(x, y_a - y_b)
                )

    def _of(self, analysis: str, role: str) -> pd.DataFrame:
        return self.values[(self.values["analysis"] == analysis) & (self.values["role"] == role)]

    def pairs(self, compare: Mapping[tuple[str, str], tuple[str, str]]) -> Iterator[Row]:
        """Compare the named analyses on their matched windows, and the two d' halves."""
        halves = self.values["part"][self.values["role"] == "half"].unique()
        wanted = {
            **compare,
            **{(f"{name}:high", f"{name}:low"): ("half", "half") for name in halves},
        }
        for names, roles in wanted.items():
            window = "mean of bins" if "bin" in roles else "whole window"
            a, b = map(self._of, names, roles)
            yield from (row | {"window": window} for row in self._pair(a, b, True))

    def eye_splits(self) -> Iterator[Row]:
        """Compare the nearest or slowest trials (a) with the farthest or fastest (b)."""
        splits = self.values[self.values["role"] == "split"]
        names = splits["analysis"].map(lambda label: label.rpartition(":")[0])
        for (name, part), rows in splits.groupby([names, "part"], sort=False):
            split_by, fraction = part.split()
            a, b = (rows[rows["analysis"] == f"{name}:{side}"] for side in ("low", "high"))
            for row in self._pair(a, b, False):
                yield {"split_by": split_by, "fraction": float(fraction)} | row

    def controls(self, further: pd.DataFrame) -> Iterator[Row]:
        """Correlate information with ``against`` again, holding each control constant."""
        eyes = self.values[self.values["role"] == "eye"]
        labels = eyes["measure"]
        if eyes["analysis"].nunique() > 1:
            labels = eyes["analysis"] + "." + labels
        wide = eyes.assign(label=labels).pivot(index="file", columns="label", values="value")
        sets = {label: wide[[label]] for label in labels.unique()}
        if sets:
            sets[COMPONENTS] = wide.drop(columns=wide.filter(like="choice_decoding").columns)
        sets |= {label: further[[label]] for label in further}
        for key, rows in _each(self.values, "whole"):
            for label, control in sets.items() if key["measure"] in INFORMATION else []:
                held = control.reindex(rows["file"]).to_numpy(float)
                known = ~np.isnan(held).any(axis=1) & rows["against"].notna().to_numpy()
                if known.sum() < 4:
                    continue
                prepare = statistics.principal_components if label == COMPONENTS else centred_ranks
                held = prepare(held[known])
                yield (
                    key
                    | {"control": label, "n_controls": held.shape[1]}
                    | self._rho(rows[known], held)
                    | {"rho_uncontrolled": self._rho(rows[known])["rho"]}
                )

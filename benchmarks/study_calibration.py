"""The sampling model against its authors' results, and the study's statistics against the truth."""

import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

import nwbfi
from benchmarks.measuring import DATA, Measure
from nwbfi.analysis.study.roster import Recording
from nwbfi.analysis.study.summary import Design, summarize
from nwbfi.analysis.study.trends import COMPONENTS

AUTHORS = "liu-outputs/model_fisher_by_contrast.csv"


def authors_way(responses: nwbfi.Responses, contrast: float, n_subsets: int = 1000) -> np.ndarray:
    """Return the median I_real and I_shuffle of 32 neurons, with the covariance at no contrast."""
    minus, zero, plus = (
        responses.values[responses.trials["signal"] == c, :, 0] for c in (-contrast, 0, contrast)
    )
    f, covariance, v = (
        (plus.mean(0) - minus.mean(0)) / (2 * contrast),
        np.cov(zero.T),
        len(zero) - 1,
    )
    floor = 32 * (1 / len(plus) + 1 / len(minus)) / (2 * contrast) ** 2
    rng, found = np.random.default_rng(0), []
    for _ in range(n_subsets):
        units = rng.choice(len(f), 32, replace=False)
        block, slope = covariance[np.ix_(units, units)], f[units]
        real, shuffle = slope @ np.linalg.solve(block, slope), np.sum(slope**2 / np.diag(block))
        found.append([real * (v - 33) / v - floor, shuffle * (v - 2) / v - floor])
    return np.median(found, axis=0)


def model() -> Iterator[Measure]:
    path = DATA / AUTHORS
    if not path.exists():
        print(f"{path} is absent, so the model is not compared with it.", file=sys.stderr)
        return
    for delta, rows in pd.read_csv(path).groupby("delta"):
        # At the lowest contrast, the authors' 512 trials leave a sampling SD of over 10%.
        low = nwbfi.simulate_sampling_model(delta, [0, 3], n_trials=2048).responses()
        high = nwbfi.simulate_sampling_model(delta, [6, 9, 12], seed=1).responses()
        trials = pd.concat([low.trials, high.trials], ignore_index=True)
        responses = nwbfi.Responses(np.r_[low.values, high.values], trials)
        ours = np.array([authors_way(responses, contrast) for contrast in rows["contrast"]])
        error = np.abs(ours / rows[["I_real_median", "I_shuffle_median"]].to_numpy() - 1).max()
        real, shuffle = (" ".join(f"{value:.3f}" for value in part) for part in ours.T)
        what = f"Model at delta {delta}: largest difference from the authors"
        yield Measure(what, 100 * error, "%", None, 20, f"I_real {real}; I_shuffle {shuffle}")


def summary_of(study: nwbfi.SimulatedStudy, eyes: bool = False) -> tuple[nwbfi.Result, list[float]]:
    """Summarise whole-population results as a folder would be, and return their redundancy too."""
    recordings, counted = [], {}
    for name, day in study.recordings.days.items():
        responses = day.responses().whole_window()
        results = {"fisher": nwbfi.fisher_information(responses, "signal")}
        if eyes:
            session = day.session()
            trials = nwbfi.Responses(responses.values, session.trials)
            results["eyes"] = nwbfi.eye_controls(trials, session.series)
        counted[id(results["fisher"])] = responses
        recordings.append(Recording(name, results))

    def again(wanted: list) -> list[nwbfi.Result]:
        return [
            nwbfi.fisher_information(counted[id(result)], "signal", subsample=size, n_subsets=50)
            for _, result, size in wanted
        ]

    whole = [one.results["fisher"].table["i_redundancy"][0] for one in recordings]
    return summarize(recordings, study.sessions, Design(), again), whole


def rises(n_studies: int = 200) -> Iterator[Measure]:
    matched, unmatched = [], []
    for seed in range(n_studies):
        study = nwbfi.simulate_study(12, (16, 30), 450, rise=0, seed=seed)
        result, whole = summary_of(study)
        matched.append(result.table["p_value"][0] < 0.05)
        unmatched.append(stats.spearmanr(whole, study.sessions["learning_index"]).pvalue < 0.05)
    yield Measure(
        "Studies with no rise and drifting unit counts in which p < 0.05",
        100 * np.mean(matched),
        "%",
        at_most=100 * stats.binom.ppf(0.975, n_studies, 0.05) / n_studies,
        detail=f"{n_studies} studies of 12 days; without a common size, {np.mean(unmatched):.0%}",
    )
    studies = (nwbfi.simulate_study(12, (30, 16), 450, seed=seed) for seed in range(20))
    rows = pd.DataFrame([summary_of(study)[0].table.iloc[0] for study in studies])
    found = 100 * np.mean((rows["rho"] > 0) & (rows["p_value"] < 0.05))
    detail = f"20 studies of 12 days; median rho {rows['rho'].median():.2f}"
    yield Measure("Planted rises that are found", found, "%", at_least=90, detail=detail)


def confounds(n_studies: int = 10) -> Iterator[Measure]:
    for planted, options in [("confound", {"rise": 0, "eye_confound": 1}), ("true rise", {})]:
        rows = []
        for seed in range(n_studies):
            result = summary_of(nwbfi.simulate_study(24, (24, 16), seed=seed, **options), True)[0]
            controls = result.tables["controls"].query("measure == 'i_redundancy'")
            held = controls.set_index("control").loc[["eye_x_var", COMPONENTS], ["rho", "p_value"]]
            rows.append([result.table.loc[0, ["rho", "p_value"]], *held.to_numpy()])
        rho, p = np.array(rows, float).T
        detail = "; ".join(
            f"{name}: median rho {np.median(own):.2f}, p < 0.05 in {np.sum(test < 0.05)}"
            for name, own, test in zip(
                ["no control", "eye_x_var", "components"], rho, p, strict=True
            )
        )
        bound = {"at_most": 20} if options else {"at_least": 90}
        what = f"Studies with a planted {planted} that survive the control by eye variance"
        yield Measure(
            what, 100 * np.mean(p[1] < 0.05), "%", detail=f"{n_studies} studies; {detail}", **bound
        )


def run(folder: Path) -> Iterator[Measure]:
    yield from model()
    yield from rises()
    yield from confounds()

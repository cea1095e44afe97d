"""The whole path on a simulated recording: write it, analyse it, append, draw, and compare."""

from collections.abc import Callable, Mapping
from pathlib import Path

import numpy as np
import pandas as pd

import nwbfi
from nwbfi.core.errors import FileError, shell_word
from nwbfi.core.result import Result
from nwbfi.formats.exports import exporting
from nwbfi.simulation.recording import SimulatedRecording
from nwbfi.steps.delivery import draw_into


def run_demo(folder: Path, seed: int, say: Callable[[str], None]) -> None:
    """Fill a folder with a simulated recording, its results and their figures."""
    path, simulated = folder / "simulated.nwb", nwbfi.simulate_recording(seed=seed)
    described = simulated.session.metadata["session_description"]
    if path.exists() and nwbfi.read(path).metadata.get("session_description") != described:
        raise FileError(f"{path} is not from an earlier demo. Choose another folder with -o.")
    folder.mkdir(parents=True, exist_ok=True)
    nwbfi.write_session(path, simulated.session, overwrite=True)
    session = nwbfi.read(path)
    say(f"Simulated {len(session.units)} units on {len(session.trials):,} trials: {path}")

    task = session.responses(align="stim_on", window=(0, 1))
    results = [
        nwbfi.tuning_curves(session.responses(table="gratings"), "direction", seed=seed),
        nwbfi.fisher_information(task, "signal", seed=seed),
        nwbfi.noise_correlations(task, "signal", seed=seed),
        nwbfi.choice_probability(task, "choice", stimulus="signal", seed=seed),
    ]
    nwbfi.append(path, results)
    stored = nwbfi.load_results(path)
    for name, result in stored.items():
        with exporting(folder / f"{name}.png") as scratch:
            draw_into(scratch, result)
    say(f"Appended {', '.join(stored)}; their figures are in {folder}\n")
    say(beside_truth(stored, simulated).to_string(float_format="{:.4f}".format, na_rep=""))
    nwbfi.write_report(folder / "report.html", path)
    say(f"\nThe report: {folder / 'report.html'}")
    file = shell_word(str(path))
    say(f"\nNext:\n  nwbfi inspect {file}")
    say(f"  nwbfi fisher {file} --stimulus signal --align stim_on --window 0 1 --bin 0.25")


def beside_truth(results: Mapping[str, Result], simulated: SimulatedRecording) -> pd.DataFrame:
    """Tabulate each estimate with its standard error and its true value."""
    truth, units = simulated.truth, simulated.units
    information = results["fisher_information"].table.iloc[0]
    rows = {
        name.capitalize(): (information[name], np.sqrt(information[f"{name}_var"]), truth[name])
        for name in ("i_real", "i_shuffle", "i_redundancy")
    }
    noise = results["noise_correlations"].tables["population"].iloc[0]
    rows["Mean noise correlation"] = (
        noise["noise_correlation"],
        noise["noise_correlation_se"],
        truth["noise_correlation"],
    )
    levels = results["choice_probability"].tables["levels"]
    cp = levels[levels["signal"] == 0].set_index("unit_id")["cp"]
    estimate, true = (0.5 + (np.sign(units["slope"]) * (x - 0.5)).mean() for x in (cp, units["cp"]))
    rows["Mean CP at zero signal"] = (estimate, np.nan, true)
    found = results["tuning_curves"].tables["units"].set_index("unit_id")["preferred_direction"]
    error = ((found - units["preferred_direction"] + 180) % 360 - 180).abs()
    rows["Share of directions within 30 deg"] = ((error <= 30).mean(), np.nan, 1.0)
    return pd.DataFrame.from_dict(rows, orient="index", columns=["estimate", "SE", "truth"])

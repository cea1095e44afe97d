"""Calls of every public function and command of the first release, on simulated data.

This file runs unchanged under that release and under today's code, so it only ever uses that
release's interface. Each group runs in an empty folder, and returns its tables by name.
"""

import contextlib
import io
import shlex
from pathlib import Path

import numpy as np
import pandas as pd

import nwbfi
from nwbfi.cli.app import main

METADATA = {
    "session_description": "simulated",
    "session_start_time": "2024-05-31T14:00:00-04:00",
    "subject": {"subject_id": "M1", "species": "Macaca mulatta", "sex": "M", "age": "P7Y"},
}
RECIPE = {
    "responses": {"align": "stim_on", "window": [0, 1]},
    "analyses": [
        {"tuning": {"stimulus": "signal"}},
        {"psth": {"bin": 0.5}},
        {"behavior": {"stimulus": "signal", "choice": "choice", "n_bootstrap": 5}},
    ],
}
TASK = "--align stim_on --window 0 1"
DISPARITIES = np.linspace(-2, 2, 9)


def command(line):
    """Run a command that must succeed, and return what it printed."""
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        try:
            main(shlex.split(line))
        except SystemExit as stop:
            assert not stop.code, line
    return printed.getvalue()


def stored_by(**lines):
    """Run analysis commands, and load what each stores."""
    found = {}
    for name, line in lines.items():
        command(f"{line} -o {name}.nwb")
        results = nwbfi.load_results(f"{name}.nwb")
        found |= {f"nwbfi {name} {kind}": result for kind, result in results.items()}
    return found


def counts_of(responses):
    return {"values": responses.values, "trials": responses.trials, "units": responses.units}


def populations():
    session = nwbfi.simulate_recording(6, 420, seed=3).session
    nwbfi.write_session("a.nwb", session)
    read = nwbfi.read("a.nwb")
    binned = read.responses(align="stim_on", window=(0, 1), bin_size=0.5, min_rate=1)
    whole = binned.whole_window().select(where="abs(signal) > 0", units="unit_id > 0")
    tuning = nwbfi.tuning_curves(binned, "signal")
    nwbfi.append("a.nwb", {"kept": tuning, "removed": tuning})
    nwbfi.remove_results("a.nwb", "removed")
    nwbfi.save("saved.nwb", tuning)
    nwbfi.write_report("page.html", "a.nwb")
    nwbfi.plot(tuning)
    command("results a.nwb --name kept --csv kept.csv")
    command("report a.nwb -o other.html")
    assert "signal" in command("inspect a.nwb")
    return {
        "responses": counts_of(binned),
        "select": counts_of(whole),
        "spike_times": read.spike_times(1),
        "list_results": nwbfi.list_results("a.nwb")[["name", "kind", "type"]],
        "save": nwbfi.load_results("saved.nwb")["tuning_curves"],
        "nwbfi results": pd.read_csv("kept.csv"),
        "tuning_curves": tuning,
        "psth": nwbfi.psth(binned, "choice"),
        "fisher_information": nwbfi.fisher_information(binned, "signal"),
        "fisher_information subsets": nwbfi.fisher_information(whole, "signal", subsample=[2, 3]),
        "fisher_information liu2026": nwbfi.fisher_information(whole, "signal", variance="liu2026"),
        "noise_correlations": nwbfi.noise_correlations(binned, "signal"),
        "choice_probability": nwbfi.choice_probability(binned, "choice", stimulus="signal"),
        "sensitivity_halves": nwbfi.sensitivity_halves(binned, "signal"),
    } | stored_by(
        tuning="tuning a.nwb --table gratings --stimulus direction",
        fits="tuning a.nwb --table gratings --stimulus direction --model von_mises "
        "--bound baseline=0:50 --n-folds 2",
        curves="fisher-curves a.nwb --table gratings --stimulus direction --model von_mises "
        "--n-bootstrap 10",
        psth=f"psth a.nwb {TASK} --bin 0.25 --stimulus choice",
        fisher=f"fisher a.nwb {TASK} --stimulus signal --subsample 3 --n-subsets 4 --seed 2",
        correlations=f"correlations a.nwb {TASK} --stimulus signal --units 'unit_id < 4'",
        cp=f"cp a.nwb {TASK} --choice choice --stimulus signal --n-permutations 50",
        halves=f"halves a.nwb {TASK} --stimulus signal --no-held-out",
        clustering="clustering a.nwb --table gratings --stimulus direction --n-permutations 5",
    )


def behavior():
    session = nwbfi.simulate_recording(4, 210).session
    observer = nwbfi.simulate_observer(150, 3).session
    nwbfi.write_session("a.nwb", session)
    nwbfi.write_session("observer.nwb", observer)
    responses = session.responses(align="stim_on", window=(0, 1), bin_size=0.5)
    responses.units["type"] = ["P", "P", "M", "M"]
    images = nwbfi.bandpass_noise([0.0, 0.3], 0.1, 0.03, size=16)
    energy = observer.series["orientation_energy"]
    few = {"choice": "choice", "n_bootstrap": 5}
    chosen = "--stimulus signal --choice choice"
    return {
        "bandpass_noise": images,
        "orientation_energy": nwbfi.orientation_energy(images, 0.1, 0.03),
        "psychometric_function": nwbfi.psychometric_function(session, "signal", lapses=True, **few),
        "behavioral_information": nwbfi.behavioral_information(session, "signal", "choice"),
        "neurometric_functions": nwbfi.neurometric_functions(responses, "signal", **few),
        "population_neurometric": nwbfi.population_neurometric(responses, "signal", **few),
        "psychophysical_kernel": nwbfi.psychophysical_kernel(observer, energy, **few),
        "pooling_model": nwbfi.pooling_model(
            responses, "signal", choice="choice", cell_class="type", pool_sizes=[2, 8], n_repeats=3
        ),
    } | stored_by(
        behavior=f"behavior a.nwb {chosen} --n-bootstrap 5 --where 'trial_id > 9'",
        information=f"behavioral-information a.nwb {chosen}",
        neurometric=f"neurometric a.nwb {TASK} {chosen} --n-bootstrap 5",
        population=f"neurometric a.nwb {TASK} {chosen} --population --ridge 0.1",
        kernel="kernel observer.nwb --series orientation_energy --choice choice --n-bootstrap 3 "
        "--priors time_shrinkage=5",
        pooling=f"pooling a.nwb {TASK} {chosen} --pool-sizes 2 --pool-sizes 4 --n-repeats 3 "
        "--cp 0.55 --also a.nwb",
    )


def tuning():
    rng, x = np.random.default_rng(0), np.tile(DISPARITIES, 4)
    rates = 5 + 30 * np.exp(-2 * (x[:, None] - [-0.2, 0, 0.3, -1, 0.2, 1]) ** 2)
    units = pd.DataFrame({"area": ["V1"] * 3 + ["MT"] * 3})
    responses = nwbfi.Responses(rng.poisson(rates), {"disparity": x}, units, durations=1)
    fits = nwbfi.tuning_fits(responses, "disparity", n_folds=2, n_bootstrap=5)
    curves = nwbfi.fisher_curves(fits, DISPARITIES, by="area", n_bootstrap=10)
    prior = nwbfi.stimulus_prior(rng.laplace(0, 0.7, 2000), DISPARITIES)
    mapping = nwbfi.simulate_mapping(3, 2, 600).session
    nwbfi.write_session("a.nwb", mapping)
    flashes = mapping.responses(window=(0, 0.2), bin_size=0.05)
    movie = next(iter(mapping.series)).rpartition("/")[2]
    few = {"n_permutations": 20, "max_p": 0.05}
    return {
        "tuning_fits": fits,
        "select_fits": nwbfi.select_fits(fits, units="mu > -0.5"),
        "evaluate_tuning": nwbfi.evaluate_tuning(fits, DISPARITIES, derivative=True),
        "tuning_from_parameters": nwbfi.tuning_from_parameters(
            fits.table[["mu", "sigma", "amplitude", "baseline"]],
            "disparity",
            model="gaussian",
            stimulus_range=(-2, 2),
        ),
        "retinal_disparity": nwbfi.retinal_disparity(DISPARITIES, 5.0, 0.5),
        "stimulus_prior": prior,
        "fisher_curves": curves,
        "efficient_coding": nwbfi.efficient_coding(curves, prior),
        "parameter_swap": nwbfi.parameter_swap(
            fits, DISPARITIES, by="area", between=("V1", "MT"), n_bootstrap=5
        ),
        "compare_groups": nwbfi.compare_groups(fits, ["mu", "sigma"], by="area", absolute="mu"),
        "receptive_fields": nwbfi.receptive_fields(flashes, "x", "y", n_bootstrap=5, **few),
        "reverse_correlation": nwbfi.reverse_correlation(mapping, movie, **few),
    } | stored_by(
        flashes="rf a.nwb --x x --y y --window 0 0.2 --bin 0.05 --n-permutations 20 --max-p 0.05",
        movie=f"rf a.nwb --movie {movie} --n-permutations 20 --max-p 0.05 --units 'unit_id > 0'",
    )


def shapes():
    series = nwbfi.curvature_series(5)
    simulated = nwbfi.simulate_shape_recording(series, 3, rotations=[0, 90, 180, 270], n_repeats=2)
    nwbfi.write_session("a.nwb", simulated.session)
    series.to_table().to_csv("outlines.csv", index=False)
    command("shape-features outlines.csv --csv features.csv")
    data = simulated.session.responses(), "shape", series
    options = {"rotation": "rotation", "n_folds": 2, "resolution": 8}
    shape = "shape a.nwb --shape shape --rotation rotation --n-folds 2 --resolution 8"
    return {
        "varied_shapes": nwbfi.varied_shapes(3).to_table(),
        "read_shapes": nwbfi.read_shapes("outlines.csv").to_table(),
        "shape_features": nwbfi.shape_features(series),
        "nwbfi shape-features": pd.read_csv("features.csv"),
        "shape_selectivity": nwbfi.shape_selectivity(*data, n_bootstrap=20, **options),
        "shape_generalization": nwbfi.shape_generalization(
            *data, train="rotation < 180", n_subsets=1, **options
        ),
        "shape_multiunits": nwbfi.shape_multiunits(*data, sizes=[2], n_sites=1, **options),
    } | stored_by(
        shape=f"{shape} --n-bootstrap 20 --outlines outlines.csv",
        train=f"{shape} --train 'rotation < 180'",
        multiunits=f"{shape} --multiunits 1",
    )


def _bold_runs():
    import nibabel as nib

    rng, times, runs = np.random.default_rng(0), 2.0 * np.arange(90), []
    gains = rng.gamma(2, 1, (6, 6, 1, 3))
    for run in range(3):
        events = pd.DataFrame({"onset": 10 + 28 * np.arange(6), "duration": 12})
        events["trial_type"] = np.r_[rng.permutation(3), rng.permutation(3)]
        values = 100 + rng.normal(0, 0.3, (6, 6, 1, len(times)))
        for onset, _, kind in events.to_numpy():
            values += gains[..., [kind]] * ((times > onset + 4) & (times < onset + 16))
        image = nib.Nifti1Image(values.astype(np.float32), np.eye(4))
        image.header.set_xyzt_units("mm", "sec")
        image.header["pixdim"][4] = 2
        image.to_filename(f"{run}.nii")
        events.to_csv(f"{run}.tsv", sep="\t", index=False)
        runs.append((f"{run}.nii", f"{run}.tsv"))
    nib.Nifti1Image(np.ones((6, 6, 1), np.float32), np.eye(4)).to_filename("mask.nii")
    return zip(*runs, strict=True)


def voxels():
    import nibabel as nib

    days = [nwbfi.simulate_columns((16, 16, 1), n_runs=4, day=day) for day in (0, 1)]
    maps = [nwbfi.preference_map(day, "disparity", between=(-15, 15)) for day in days]
    widths = nwbfi.tuning_widths(days[0], "disparity")
    bold, events = _bold_runs()
    weights = nwbfi.read_bold(bold, events, "mask.nii")
    nwbfi.write_maps("maps", nwbfi.preference_map(weights, "trial_type"))
    words = f"{' '.join(bold)} --events {' --events '.join(events)} --mask mask.nii"
    return {
        "read_bold": counts_of(weights),
        "write_maps": nib.load("maps/preference_map_preferred.nii.gz").get_fdata(),
        "preference_map": maps[0],
        "decode_stimulus": nwbfi.decode_stimulus(
            days[0], "disparity", by_sign=True, n_permutations=3
        ),
        "local_clustering": nwbfi.local_clustering(days[0], "disparity", n_permutations=5),
        "map_repeatability": nwbfi.map_repeatability(
            *maps, max_shift=1, n_permutations=3, n_bootstrap=20
        ),
        "tuning_templates": nwbfi.tuning_templates(days[0], "disparity"),
        "tuning_widths": widths,
        "detector_thresholds": nwbfi.detector_thresholds(widths),
    } | stored_by(voxels=f"voxels {words} --decode --cluster --n-permutations 3")


def study():
    simulated, by_file = nwbfi.simulate_study(4, (8, 6), 360), {}
    Path("files").mkdir()
    for name, session in simulated.recordings.items():
        nwbfi.write_session(last := f"files/{name}", session)
        responses = session.responses(align="stim_on", window=(0.05, 1.65), bin_size=0.8)
        by_file[name] = [
            nwbfi.fisher_information(responses, "signal", subsample=4, n_subsets=5),
            nwbfi.eye_controls(
                responses, session.series, "signal", "choice", fractions=[0.5], subsample=4
            ),
        ]
    Path("recipe.yaml").write_text(
        "responses: {align: stim_on, window: [0.05, 1.65]}\n"
        "analyses: [{fisher: {stimulus: signal, n_subsets: 1000}}]"
    )
    command("run recipe.yaml files -o out --workers 1")
    sampled = nwbfi.simulate_sampling_model(contrasts=(0, 6), n_trials=8, n_units=16, n_bins=2)
    return {
        "simulate_sampling_model": counts_of(sampled.responses()),
        "eye_controls": by_file[name][1],
        "study_summary": nwbfi.study_summary(by_file, simulated.sessions, n_permutations=99),
        "nwbfi run": pd.read_csv("out/fisher_information.csv"),
        "run_recipe": nwbfi.run_recipe("recipe.yaml", "files", "out")[["file", "reused"]],
    } | stored_by(
        eyes=f"eyes {last} --align stim_on --window 0.05 1.65 --stimulus signal --fractions 0.5",
        summarize="summarize out --n-permutations 99 --workers 1",
    )


def conversion():
    session = nwbfi.simulate_recording(3, 70, seed=2).session
    spikes = pd.concat(
        pd.DataFrame({"unit": unit, "time_ms": 1000 * session.spike_times(unit)})
        for unit in session.units.index
    )
    spikes.to_csv("spikes.csv", index=False)
    trials = session.trials.copy()
    trials[["start_time", "stop_time", "stim_on"]] *= 1000
    trials.to_csv("trials.csv", index=False)
    nwbfi.convert("spikes.csv", "a.nwb", METADATA, trials="trials.csv", time_unit="ms")
    Path("meta.yaml").write_text(str(METADATA))
    command("convert spikes.csv --trials trials.csv --time-unit ms --metadata meta.yaml -o b.nwb")
    assert "subject" in command("metadata")
    command("demo -o demo")
    demo = nwbfi.load_results("demo/simulated.nwb")
    return {
        "convert": counts_of(nwbfi.read("a.nwb").responses()),
        "nwbfi convert": counts_of(nwbfi.read("b.nwb").responses()),
    } | {f"nwbfi demo {kind}": result for kind, result in demo.items()}


GROUPS = [populations, behavior, tuning, shapes, voxels, study, conversion]


def tables_of(outputs):
    """Lay out whatever a group returned as tables, by name."""
    found = {}
    for name, value in outputs.items():
        if isinstance(value, nwbfi.Result):
            value = {"main": value.table, **value.tables, **value.arrays}
        if isinstance(value, dict):
            found |= tables_of({f"{name}/{part}": item for part, item in value.items()})
        elif isinstance(value, pd.DataFrame):
            found[name] = value.reset_index() if value.index.name else value
        else:
            found[name] = pd.DataFrame({"value": np.ravel(value)})
    return found


def sampled_rows(length):
    """The rows of a table that are kept: all of a short one, and 40 spread over a long one."""
    return np.unique(np.linspace(0, length - 1, min(length, 40)).astype(int))

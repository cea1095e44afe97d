import nwbfi
from tests.examples import TASK, Example

SIGNAL = {**TASK, "stimulus": "signal"}
CHOSEN = {"stimulus": "signal", "choice": "choice"}
FEW = {"n_bootstrap": 4, "seed": 3}


def task():
    return nwbfi.simulate_recording(6, 280).session


def with_eyes():
    return next(iter(nwbfi.simulate_study(4, (6, 6), 360).recordings.values()))


EXAMPLES = {
    "tuning_curves": Example(
        task, lambda s: nwbfi.tuning_curves(s.responses(**TASK), "signal"), SIGNAL
    ),
    "psth": Example(
        task, lambda s: nwbfi.psth(s.responses(**TASK, bin_size=0.5)), {**TASK, "bin": 0.5}
    ),
    "fisher_information": Example(
        task,
        lambda s: nwbfi.fisher_information(s.responses(**TASK), "signal", subsample=3, n_subsets=4),
        {**SIGNAL, "subsample": 3, "n_subsets": 4},
    ),
    "sensitivity_halves": Example(
        task,
        lambda s: nwbfi.sensitivity_halves(s.responses(**TASK), "signal", held_out=False),
        {**SIGNAL, "held_out": False},
    ),
    "noise_correlations": Example(
        task,
        lambda s: nwbfi.noise_correlations(s.responses(**TASK), "signal", **FEW),
        SIGNAL | FEW,
    ),
    "choice_probability": Example(
        task,
        lambda s: nwbfi.choice_probability(s.responses(**TASK), **CHOSEN, min_trials=5, **FEW),
        {**TASK, **CHOSEN, "min_trials": 5, **FEW},
    ),
    "psychometric_function": Example(
        task, lambda s: nwbfi.psychometric_function(s, **CHOSEN, **FEW), CHOSEN | FEW
    ),
    "behavioral_information": Example(
        task,
        lambda s: nwbfi.behavioral_information(s, **CHOSEN, where="trial_id > 9"),
        {**CHOSEN, "where": "trial_id > 9"},
    ),
    "neurometric_functions": Example(
        task,
        lambda s: nwbfi.neurometric_functions(s.responses(**TASK), "signal", **FEW),
        SIGNAL | FEW,
    ),
    "population_neurometric": Example(
        task,
        lambda s: nwbfi.population_neurometric(s.responses(**TASK), "signal", ridge=0.1, **FEW),
        {**SIGNAL, "population": True, "ridge": 0.1, **FEW},
    ),
    "pooling_model": Example(
        task,
        lambda s: nwbfi.pooling_model(s.responses(**TASK), "signal", pool_sizes=[2], n_repeats=2),
        {**SIGNAL, "pool_sizes": [2], "n_repeats": 2},
    ),
    "psychophysical_kernel": Example(
        lambda: nwbfi.simulate_observer(150, 3).session,
        lambda s: nwbfi.psychophysical_kernel(s, s.series["orientation_energy"], "choice", **FEW),
        {"series": "orientation_energy", "choice": "choice", **FEW},
    ),
    "eye_controls": Example(
        with_eyes,
        lambda s: nwbfi.eye_controls(s.responses(**TASK), s.series, "signal", fractions=[0.5]),
        {**SIGNAL, "fractions": [0.5]},
    ),
    "study_summary": Example(
        task,
        lambda s: nwbfi.study_summary(
            {
                f"part {k}": nwbfi.noise_correlations(s.responses(where=f"trial_id % 3 == {k}"))
                for k in range(3)
            },
            n_permutations=9,
        ),
    ),
}

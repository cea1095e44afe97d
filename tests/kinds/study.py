import nwbfi


def results():
    study = nwbfi.simulate_study(4, (8, 6), 360)
    by_file = {}
    for name, session in study.recordings.items():
        responses = session.responses(align="stim_on", window=(0.05, 1.65), bin_size=0.8)
        by_file[name] = [
            nwbfi.fisher_information(responses, "signal", subsample=4, n_subsets=5),
            nwbfi.sensitivity_halves(responses, "signal", subsample=2),
            nwbfi.eye_controls(
                responses, session.series, "signal", "choice", fractions=[0.5], subsample=4
            ),
        ]
    return [*by_file[name][1:], nwbfi.study_summary(by_file, study.sessions, n_permutations=99)]

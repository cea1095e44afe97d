import nwbfi


def results(session=None, align="stim_on"):
    session = session or nwbfi.simulate_recording(4, 140).session
    responses = session.responses(align=align, window=(0, 1), bin_size=0.5, units="unit_id > 1")
    return [
        nwbfi.tuning_curves(responses, "signal"),
        nwbfi.psth(responses, "choice"),
        nwbfi.fisher_information(responses, "signal"),
        nwbfi.noise_correlations(responses, "signal"),
        nwbfi.choice_probability(responses, "choice", stimulus="signal", min_trials=4),
    ]

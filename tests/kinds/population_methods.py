import nwbfi


def results():
    responses = nwbfi.simulate_recording(4, 280).session.responses(align="stim_on", window=(0, 1))
    return [
        nwbfi.information_scaling(responses, "signal", n_orderings=20),
        nwbfi.subspace_information(responses, "signal", n_splits=2),
        nwbfi.shared_variance(responses, "signal", n_permutations=9),
        nwbfi.readout_optimality(responses, "signal", "choice", n_bootstrap=20),
    ]

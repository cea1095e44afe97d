import numpy as np

import nwbfi


def results():
    responses = nwbfi.simulate_recording(4, 280).session.responses(align="stim_on", window=(0, 1))
    axis, maps = [-1, 0, 1], np.random.default_rng(0).uniform(-1, 1, (4, 3, 3))
    session = nwbfi.simulate_recording(4, 140).session
    binned = session.responses(align="stim_on", window=(-0.2, 0.8), bin_size=0.2)
    return [
        nwbfi.population_psth(binned, "signal", "choice", n_permutations=19),
        nwbfi.periodic_modulation(binned, "signal", 1.5),
        nwbfi.prior_from_maps(maps, axis, centers=[[0, 0]], x=axis, y=axis, n_bootstrap=5),
        nwbfi.information_scaling(responses, "signal", n_orderings=20),
        nwbfi.subspace_information(responses, "signal", n_splits=2),
        nwbfi.shared_variance(responses, "signal", n_permutations=9),
        nwbfi.readout_optimality(responses, "signal", "choice", n_bootstrap=20),
    ]

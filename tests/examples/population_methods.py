import numpy as np

import nwbfi
from tests.examples import TASK, Example
from tests.examples.populations import CHOSEN, SIGNAL, task

AXIS, MAPS = [-1, 0, 1], np.random.default_rng(0).uniform(-1, 1, (4, 3, 3))
BINNED = {"align": "stim_on", "window": (-0.2, 1)}

EXAMPLES = {
    "population_psth": Example(
        task,
        lambda s: nwbfi.population_psth(s.responses(**BINNED, bin_size=0.2), **CHOSEN),
        {**BINNED, "bin": 0.2, **CHOSEN},
    ),
    "periodic_modulation": Example(
        task,
        lambda s: nwbfi.periodic_modulation(s.responses(**BINNED, bin_size=0.2), "signal", 2),
        {**BINNED, "bin": 0.2, "stimulus": "signal", "frequency": 2},
    ),
    "prior_from_maps": Example(
        task, lambda s: nwbfi.prior_from_maps(MAPS, AXIS, centers=[[0, 0]], x=AXIS, y=AXIS)
    ),
    "information_scaling": Example(
        task,
        lambda s: nwbfi.information_scaling(s.responses(**TASK), "signal", n_orderings=20),
        {**SIGNAL, "n_orderings": 20},
    ),
    "subspace_information": Example(
        task,
        lambda s: nwbfi.subspace_information(s.responses(**TASK), "signal", n_splits=2),
        {**SIGNAL, "n_splits": 2},
    ),
    "shared_variance": Example(
        task,
        lambda s: nwbfi.shared_variance(s.responses(**TASK), "signal", 1, at=0, n_permutations=9),
        {**SIGNAL, "n_factors": 1, "at": 0, "n_permutations": 9},
    ),
    "readout_optimality": Example(
        task,
        lambda s: nwbfi.readout_optimality(s.responses(**TASK), **CHOSEN, n_bootstrap=20),
        {**TASK, **CHOSEN, "n_bootstrap": 20},
    ),
}

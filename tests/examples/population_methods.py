import nwbfi
from tests.examples import TASK, Example
from tests.examples.populations import CHOSEN, SIGNAL, task

EXAMPLES = {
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

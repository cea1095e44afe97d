"""A tiny result of each behavioural kind."""

import nwbfi


def results():
    session = nwbfi.simulate_recording(4, 210).session
    responses = session.responses(align="stim_on", window=(0, 1), bin_size=0.5)
    responses.units["type"] = ["P", "P", "M", "M"]
    observer = nwbfi.simulate_observer(150, 3).session
    energy = observer.series["orientation_energy"]
    few = {"choice": "choice", "n_bootstrap": 5}
    return [
        nwbfi.psychometric_function(session, "signal", lapses=True, **few),
        nwbfi.behavioral_information(session, "signal", "choice"),
        nwbfi.neurometric_functions(responses, "signal", **few),
        nwbfi.population_neurometric(responses, "signal", **few),
        nwbfi.psychophysical_kernel(observer, energy, **few),
        nwbfi.pooling_model(
            responses, "signal", choice="choice", cell_class="type", pool_sizes=[2, 8], n_repeats=3
        ),
    ]

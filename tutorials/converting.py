# %% [markdown]
# # From a lab's tables to NWB
#
# Many labs keep a session as two tables: spike times from the sorter, and trials from the task.
# Here both come from a simulated recording. They are saved as a European spreadsheet would save
# them, in milliseconds, then converted and analysed. A Blackrock file converts with the same call.

# %%
import pandas as pd

import nwbfi

simulated = nwbfi.simulate_recording(8, 280, seed=2).session
spikes = pd.concat(
    pd.DataFrame({"unit": unit, "time_ms": 1000 * simulated.spike_times(unit)})
    for unit in simulated.units.index
)
spikes.to_csv("spikes.csv", index=False)
trials = simulated.trials.copy()
trials[["start_time", "stop_time", "stim_on"]] *= 1000
trials.to_csv("trials.csv", sep=";", decimal=",", index=False)

# %% [markdown]
# These keys are all that a valid file needs. They usually stand in a YAML file, which
# `nwbfi metadata -o meta.yaml` starts for you.

# %%
metadata = {
    "session_description": "A simulated discrimination task",
    "session_start_time": "2024-05-31T14:00:00-04:00",
    "subject": {"subject_id": "simulated", "species": "Macaca mulatta", "sex": "U", "age": "P5Y"},
}

# %% [markdown]
# The spike table names its unit, `time_ms`, but the trial table does not. Read as seconds, its
# trials miss the spikes, so nothing is written.

# %%
try:
    nwbfi.convert("spikes.csv", "session.nwb", metadata, trials="trials.csv", overwrite=True)
except nwbfi.InputError as error:
    print(error)

# %%
metadata["trials"] = {"time_unit": "ms"}
converted = nwbfi.convert(
    "spikes.csv", "session.nwb", metadata, trials="trials.csv", overwrite=True
)
print(converted)

# %% [markdown]
# The file gives the same responses as the recording that the tables came from.

# %%
responses = nwbfi.read(converted.path).responses(align="stim_on", window=(0, 1))
original = simulated.responses(align="stim_on", window=(0, 1))
print("Same counts:", (responses.values == original.values).all())
print(nwbfi.fisher_information(responses, stimulus="signal"))

# %% [markdown]
# # Keeping results in the NWB file
#
# A simulated recording stands in for yours.

# %%
import pynwb

import nwbfi

path = "appending_simulated.nwb"
nwbfi.write_session(path, nwbfi.simulate_recording(16, 420).session, overwrite=True)
session = nwbfi.read(path)
tuning = nwbfi.tuning_curves(session.responses(table="gratings", min_rate=15), "direction")
info = nwbfi.fisher_information(session.responses(align="stim_on", window=(0, 1)), "signal")

# %% [markdown]
# Several results go in as one step: all are stored, or the file stays as it was.

# %%
nwbfi.append(path, [tuning, info])
print(nwbfi.list_results(path)[["name", "type"]])

# %% [markdown]
# Nothing is replaced by accident.

# %%
try:
    nwbfi.append(path, info)
except nwbfi.FileError as error:
    print(error)

# %% [markdown]
# What is loaded equals what was stored, and knows how it was made.

# %%
loaded = nwbfi.load_results(path)["tuning_curves"]
print(loaded == tuning, loaded.provenance.parameters)
print(loaded.provenance.drop_log)

# %% [markdown]
# A colleague needs only pynwb, or only a browser.

# %%
with pynwb.NWBHDF5IO(path) as io:
    print(io.read().processing["nwbfi"]["fisher_information"].to_dataframe().T)
nwbfi.write_report("appending_report.html", path)

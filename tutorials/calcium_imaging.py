# %% [markdown]
# # Calcium imaging
#
# Simulated two-photon imaging stands in for yours: 64 ROIs, and gratings of eight orientations.

# %%
import matplotlib.pyplot as plt

import nwbfi

simulated = nwbfi.simulate_imaging(seed=0)
path = "imaging_simulated.nwb"
nwbfi.write_session(path, simulated.session, overwrite=True)
session = nwbfi.read(path, series="dff")
print(session.units.head())

# %% [markdown]
# A response is the mean dF/F from just after the stimulus comes on until half a second after it
# goes off, less the same trial's mean before it.

# %%
responses = session.responses(
    units="is_cell", align="stim_on", window=(0.2, "stim_off + 0.5"), baseline=(-0.6, 0)
)
tuning = nwbfi.tuning_curves(responses, "orientation")
nwbfi.plot(tuning)

cells = tuning.tables["units"].set_index("unit_id")
error = (cells["preferred_orientation"] - simulated.truth["preferred"] + 90) % 180 - 90
print(f"Median error of the preferred orientation: {error.abs().median():.1f} degrees")

# %% [markdown]
# The cells share a gain, which correlates them, and they lie around a pinwheel. Distances and
# neighbours come from the ROIs' centres.

# %%
correlations = nwbfi.noise_correlations(responses, "orientation")
clustering = nwbfi.local_clustering(responses, "orientation")
for result in (correlations, clustering):
    print(result.summary)
    nwbfi.plot(result)

# %% [markdown]
# The stored results point to the ROIs' rows, and can be computed again from the file alone.

# %%
nwbfi.append(path, [tuning, correlations])
print(nwbfi.verify(path))
plt.show()

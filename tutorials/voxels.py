# %% [markdown]
# # Tuning maps in voxels
#
# Simulated 1 mm voxels sample 3 mm columns of disparity preference. With your own runs, start from
# `nwbfi.read_bold(runs, events, mask)` instead.

# %%
import nwbfi

tissue = {"shape": (30, 30, 1), "tuning_width": 3, "width_slope": 0.3}
monday = nwbfi.simulate_columns(**tissue)
preferences = nwbfi.preference_map(monday, "disparity")
print(preferences.summary)
print(nwbfi.decode_stimulus(monday, "disparity", by_sign=True, n_permutations=20).summary)

# %% [markdown]
# Neighbours share preferences. Smooth noise also makes a patchy map, but fails the test.

# %%
clustering = nwbfi.local_clustering(monday, "disparity")
noise = nwbfi.simulate_columns((30, 30, 1), column_width=None)
print("Columns:", clustering.summary)
print("Noise:  ", nwbfi.local_clustering(noise, "disparity").summary)
nwbfi.plot(clustering).savefig("clustering.png")

# %% [markdown]
# The same tissue on another day, registered 1.5 mm off. The alignment finds the shift.

# %%
friday = nwbfi.simulate_columns(**tissue, day=1, shift=(1.5, 0, 0))
again = nwbfi.preference_map(friday, "disparity")
print(nwbfi.map_repeatability(preferences, again, n_permutations=50).summary)

# %% [markdown]
# Tuning broadens away from zero, and a bank of such detectors is most acute at zero. Six
# stimuli barely constrain a Gabor, so this bank is of Gaussians.

# %%
print(nwbfi.tuning_templates(monday, "disparity").summary)
widths = nwbfi.tuning_widths(monday, "disparity", model="gaussian")
print(widths.summary)
print(nwbfi.detector_thresholds(widths).summary)

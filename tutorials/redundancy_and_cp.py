# %% [markdown]
# # Redundancy and choice probability
#
# A simulated Utah array during a two-choice task, so that each estimate can be set beside its
# truth. For your own data, start from `session = nwbfi.read("session.nwb")`.

# %%
import nwbfi

session, truth, units = nwbfi.simulate_recording(n_units=48, seed=2)
print(session)

# %% [markdown]
# Count spikes in the second after the stimulus, keeping units that fire and respond to it.

# %%
responses = session.responses(
    align="stim_on", window=(0, 1), min_rate=1, baseline=(-0.3, 0), min_responsive=0.2
)
print(responses)

# %% [markdown]
# I_shuffle is the sum of what each unit tells alone, and I_real is what they tell together.
# The difference is redundancy.

# %%
info = nwbfi.fisher_information(responses, stimulus="signal")
print(info.summary)
print({name: round(value, 4) for name, value in truth.items()})

# %% [markdown]
# The simulated correlations limit information, so I_real bends as units are added.

# %%
growth = nwbfi.fisher_information(responses, "signal", subsample=[4, 12, 24, 36, 48], n_subsets=200)
nwbfi.plot(growth).savefig("information.png")

# %% [markdown]
# Choice probability holds the stimulus fixed. `cp_preferred` orients each unit by its tuning, so
# that the population's mean can be tested.

# %%
cp = nwbfi.choice_probability(responses, choice="choice", stimulus="signal")
print(cp.summary)
print("Correlation with the true CP:", cp.table.set_index("unit_id")["cp"].corr(units["cp"]))
nwbfi.plot(cp).savefig("choice_probability.png")

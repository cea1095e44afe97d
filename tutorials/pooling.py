# %% [markdown]
# # How many neurons, read out how?
#
# A simulated subject decides by comparing two pools of 32 neurons. We record 12 of them, compare
# them with the subject, and ask the pooling model how large the pools are.

# %%
import numpy as np

import nwbfi

POOL, CORRELATION, POOLING_NOISE = 32, 0.05, 2.0

rng = np.random.default_rng(0)
signal = np.repeat([-16, -8, -4, -2, 0, 0, 2, 4, 8, 16], 500)
mean = 20 + 0.2 * np.array([signal, -signal])[:, :, None]  # the pools prefer opposite signs
shared, own = rng.standard_normal(mean.shape), rng.standard_normal((2, len(signal), POOL))
counts = mean + np.sqrt(mean) * (np.sqrt(CORRELATION) * shared + np.sqrt(1 - CORRELATION) * own)
pooled = counts.sum(axis=2) + rng.normal(0, np.sqrt(POOLING_NOISE * POOL * mean[:, :, 0]))
trials = {"signal": signal, "choice": np.where(pooled[0] > pooled[1], "right", "left")}
responses = nwbfi.Responses(counts[0, :, :12], trials, durations=1.0)

# %% [markdown]
# First the subject: a psychometric function, and the Fisher information in its choices.

# %%
print(nwbfi.psychometric_function(responses, "signal", "choice").summary)
print(nwbfi.behavioral_information(responses, "signal", "choice").summary)

# %% [markdown]
# Single neurons are less sensitive than the subject, so it must be reading many.

# %%
print(nwbfi.neurometric_functions(responses, "signal", choice="choice").summary)

# %% [markdown]
# The model tries pools of 1 to 512 under each weighting. It needs the noise correlation, which we
# measure. These neurons are all alike, so the data cannot tell the fixed weightings apart.

# %%
population = nwbfi.noise_correlations(responses, "signal").tables["population"]
correlation = round(population["noise_correlation"].item(), 3)
pool = nwbfi.pooling_model(
    responses, "signal", choice="choice", correlation=correlation, n_repeats=100
)
print(pool.summary)
print(pool.tables["best"][["weighting", "n_units", "threshold", "cp", "goodness_of_fit"]])
nwbfi.plot(pool).savefig("pooling.png")

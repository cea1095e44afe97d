# %% [markdown]
# # From tuning curves to efficient coding
#
# Two simulated areas encode disparity. In the early one, preferred disparities crowd round zero
# as the square of the prior does; in the late one they spread like its square root. Can the
# spike counts alone tell us so?

# %%
import numpy as np
import pandas as pd

import nwbfi

rng = np.random.default_rng(0)
PRIOR_SD, N_UNITS = 0.5, 120
shown = np.tile(np.linspace(-2.4, 2.4, 41), 5)

recordings = {}
for area, exponent in {"early": 2.0, "late": 0.5}.items():
    preferred = rng.normal(0, PRIOR_SD / np.sqrt(exponent), N_UNITS)
    rates = 4 + 40 * np.exp(-0.5 * ((shown[:, None] - preferred) / 0.12) ** 2)
    units = pd.DataFrame({"area": [area] * N_UNITS})
    counts = rng.poisson(0.5 * rates)
    recordings[area] = nwbfi.Responses(counts, {"disparity": shown}, units, durations=0.5)

# %% [markdown]
# Fit every unit. Separate recordings pool into one result, and `select_fits` logs each unit that
# it leaves out.

# %%
fits = nwbfi.tuning_fits(recordings, "disparity", model="gaussian", n_folds=0)
fits = nwbfi.select_fits(fits, units="identifiable", max_anova_p=0.01, min_r2=0.75)
print(fits)
nwbfi.plot(fits).savefig("tuning_fits.png")

# %% [markdown]
# The areas differ in how far from zero their units prefer, and not in their widths.

# %%
print(nwbfi.compare_groups(fits, ["mu", "sigma"], by="area", absolute="mu").summary)

# %% [markdown]
# Slopes and variances give the Fisher information at each disparity. Which power of the prior
# does it follow? The curves' own width spreads the information, so the early area's exponent
# tends to fall short of 2.

# %%
grid = np.linspace(-2, 2, 41)
curves = nwbfi.fisher_curves(fits, grid, by="area", n_bootstrap=300)
prior = nwbfi.stimulus_prior(rng.normal(0, PRIOR_SD, 1_000_000), grid)
coding = nwbfi.efficient_coding(curves, prior)
print(coding)
print(coding.tables["pairs"])
nwbfi.plot(coding).savefig("efficient_coding.png")

# %% [markdown]
# Last, give the early area one of the late area's parameters at a time.

# %%
swap = nwbfi.parameter_swap(fits, grid, by="area", between=("early", "late"), n_bootstrap=30)
print(swap.summary)

# %% [markdown]
# # Receptive fields on an array
#
# A simulated array is mapped twice: with flashed probes, and with dense noise. The true fields
# are known, and every eighth unit has none.

# %%
import numpy as np

import nwbfi

mapping = nwbfi.simulate_mapping(n_units=24)
session, truth = mapping.session, mapping.units

# %% [markdown]
# For flashes, count spikes in bins after each probe. The bins give the latency, and let each
# unit's map be made from the stretch of time in which it responds.

# %%
responses = session.responses(window=(0, 0.2), bin_size=0.02)
from_flashes = nwbfi.receptive_fields(responses, x="x", y="y", n_permutations=200)
print(from_flashes)
nwbfi.plot(from_flashes).savefig("receptive_fields.png")

# %% [markdown]
# For noise, name the movie, and say where its first and last pixels were.

# %%
from_noise = nwbfi.reverse_correlation(
    session, "noise", extent=(0, 11, -10, -1), subframes=2, n_permutations=200
)

# %% [markdown]
# How near the truth are they? A unit with no field has no centre, so it drops out of the median.

# %%
for name, result in {"Flashes": from_flashes, "Noise": from_noise}.items():
    fields = result.table.set_index("unit_id")
    miss = np.hypot(fields["center_x"] - truth["center_x"], fields["center_y"] - truth["center_y"])
    late = (fields["latency"] - truth["latency"]).abs()
    print(
        f"{name}: {fields['has_field'].sum()} fields of {truth['has_field'].sum()}; median error "
        f"{miss.median():.2f} degrees in the centre and {1000 * late.median():.0f} ms in latency."
    )

# %% [markdown]
# The aggregate field says where to put a stimulus that drives the whole array.

# %%
print(from_flashes.tables["aggregate"].round(2).to_string(index=False))

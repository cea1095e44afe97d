# %% [markdown]
# # Boundary or pixels?
# Nine simulated neurons see twelve shapes at eight rotations. Three are tuned to a boundary
# feature, three sum pixels, and three are untuned. Can the two shape models tell which is which?

# %%
import nwbfi

shapes = nwbfi.varied_shapes(12)
simulated = nwbfi.simulate_shape_recording(shapes, neurons=9)
nwbfi.plot(nwbfi.shape_features(shapes)).savefig("shape_features.png")

# %% [markdown]
# Split-half reliability removes the untuned neurons. Each model then wins on its own kind.

# %%
responses = simulated.session.responses()
result = nwbfi.shape_selectivity(
    responses, "shape", shapes, rotation="rotation", min_reliability=0.3
)
table = result.table.join(simulated.units.add_prefix("true_"), on="unit_id")
print(table[["unit_id", "true_model", "apc_ve", "icl_ve", "noise_ceiling"]].round(2))
nwbfi.plot(result, unit_ids=[1]).savefig("shape_unit.png")

# %% [markdown]
# For the boundary-tuned neurons, the fit finds the feature that they were given.

# %%
columns = ["true_preferred_angle", "preferred_angle"]
columns += ["true_preferred_curvature", "preferred_curvature"]
print(table.query("true_model == 'apc'")[columns].round(2).to_string())

# %% [markdown]
# Would four rotations have been enough? Train on those, and test on the others.

# %%
reduced = nwbfi.shape_generalization(
    responses.select(units="unit_id in [1, 4, 7]"),
    "shape",
    shapes,
    rotation="rotation",
    train="rotation in [0, 90, 180, 270]",
)
print(reduced.summary)

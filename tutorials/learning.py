# %% [markdown]
# # Redundancy across learning
# Liu et al. (2026) found that as an animal learns a task, its sensory neurons come to share more of
# their information. This study is simulated: feedback grows over six days, and units are lost.

# %%
from pathlib import Path

import nwbfi

study = nwbfi.simulate_study(n_recordings=6, n_units=(24, 16), n_trials=450)
Path("learning").mkdir(exist_ok=True)
for name, session in study.recordings.items():
    nwbfi.write_session(f"learning/{name}", session, overwrite=True)
print(study.sessions[["file", "stage", "learning_index"]])

# %% [markdown]
# One recipe analyses every day. Passive viewing lasts 0.4 s, so the task gets bins of that length.

# %%
recipe = {
    "responses": {"align": "stim_on", "window": [0.05, 1.65]},
    "analyses": [
        {"fisher": {"name": "task", "stimulus": "signal", "bin": 0.4}},
        {
            "fisher": {
                "name": "passive",
                "stimulus": "signal",
                "table": "passive",
                "window": [0.05, 0.45],
            }
        },
        {"eyes": {"choice": "choice"}},
    ],
}
nwbfi.run_recipe(recipe, "learning", "learning-results")

# %% [markdown]
# The days have different numbers of units, and information grows with that number. The summary
# brings all of them to one population size first, and says which.

# %%
summary = nwbfi.study_summary("learning-results", study.sessions, compare=[("task", "passive")])
print(summary.summary)
nwbfi.plot(summary).savefig("learning.png")

# %% [markdown]
# Could eye movements explain the rise? Each row holds one eye measure constant. Six days are few,
# so one of them can lower rho by chance. To see a real confound, simulate 24 days with
# `rise=0, eye_confound=1`.

# %%
controls = summary.tables["controls"].query("analysis == 'task' and measure == 'i_redundancy'")
print(controls[["control", "rho", "p_value"]].to_string(index=False))

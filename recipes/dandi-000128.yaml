# MC_Maze: macaque M1 and PMd arrays. It also suits 000138, 000139 and 000140.
# Written from a listing of the columns, and not run on the real files.
#   nwbfi run recipes/dandi-000128.yaml DANDI:000128 -o maze
# Warning: do not group by `area` or `array`. In a real test file of 000140, every unit points at
# PMd's electrodes, though those with a unit_id from 2000 are in M1. Tell the two apart by that:
#   nwbfi combine maze --by "unit_id >= 2000"
include: "*desc-train*"  # the test files have no conditions
responses:
  align: move_onset_time
  window: [-0.1, 0.4]
analyses:
  - tuning: {stimulus: [trial_type, trial_version]}
  - psth: {stimulus: trial_type, window: [-0.25, 0.45], bin: 0.05}
  - correlations: {stimulus: [trial_type, trial_version], min_rate: 1}

# Macaque M1 and PMd arrays over years: tuning to the direction of a reach.
# Written from a listing of the columns, and not run on the real files.
#   nwbfi run recipes/dandi-000688.yaml DANDI:000688 -o reaching
# A session with random targets has no one direction per trial, and may be listed as a failure.
responses:
  align: go_cue_time
  window: [0, 0.5]
  where: result == 'R'
  min_rate: 1
analyses:
  - tuning: {stimulus: target_dir}
  - correlations: {stimulus: target_dir}

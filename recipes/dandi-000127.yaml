# Macaque area 2: tuning to the direction of reaches and of bumps.
# Written from a listing of the columns, and not run on the real files.
#   nwbfi run recipes/dandi-000127.yaml DANDI:000127 -o area2
include: "*desc-train*"  # the test file has no conditions
responses:
  align: move_onset_time
  window: [0, 0.4]
analyses:
  # Trials whose split is 'none' are not used by the authors: they failed, yet may have a move onset.
  - tuning: {name: reach, stimulus: cond_dir, where: ctr_hold_bump == 0 and split != 'none'}
  - tuning: {name: bump, stimulus: cond_dir, where: ctr_hold_bump == 1 and split != 'none'}

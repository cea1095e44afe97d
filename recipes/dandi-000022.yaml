# Allen Institute Visual Coding, mouse Neuropixels: gratings with 75 repeats.
# Written from a listing of the columns, and not run on the real files.
#   nwbfi run recipes/dandi-000022.yaml DANDI:000022 -o repeats
exclude: "*_probe-*"  # these files hold field potentials, and no units
responses:
  table: drifting_gratings_75_repeats_presentations
  window: [0, 2]
  units: quality == 'good' and isi_violations < 0.5
  min_rate: 1
analyses:
  - fisher: {stimulus: orientation, where: contrast == contrast.max(), subsample: [10, 20, 40, 80]}
  - tuning: {name: motion, table: dot_motion_presentations, window: [0, 1], stimulus: [Dir, Speed]}

# Allen Institute Visual Coding, mouse Neuropixels: tuning to gratings, and receptive fields.
# Not run on a whole real file. Its tables and columns were checked against a cut-down session.
#   nwbfi run recipes/dandi-000021.yaml DANDI:000021 -o visual-coding
exclude: "*_probe-*"  # these files hold field potentials, and no units
responses:
  table: drifting_gratings_presentations
  window: [0, 2]
  units: quality == 'good' and isi_violations < 0.5 and presence_ratio > 0.9
analyses:
  - tuning: {name: direction, stimulus: [orientation, temporal_frequency]}
  # Units far outnumber trials, so information is averaged over small subsets.
  # Each direction is shown at several temporal frequencies, which would otherwise pass for noise.
  - fisher:
      {stimulus: orientation, between: [0, 45], within: temporal_frequency, subsample: 30, min_rate: 1}
  - rf: {table: gabors_presentations, window: [0, 0.25], x: x_position, y: y_position}

# International Brain Laboratory, Brain Wide Map: mouse Neuropixels.
# Written from a listing of the columns, and not run on the real files.
#   nwbfi run recipes/dandi-000409.yaml DANDI:000409 -o brain-wide-map
include: "*desc-processed*"
responses:
  align: gabor_stimulus_onset_time
  window: [0, 0.2]
  min_rate: 1
analyses:
  - tuning: {stimulus: [gabor_stimulus_side, gabor_stimulus_contrast]}
  - cp:
      choice: mouse_wheel_choice
      where: mouse_wheel_choice != 'none'  # a timeout; the two others are the choices
      stimulus: [gabor_stimulus_side, gabor_stimulus_contrast, probability_left]
      min_trials: 3

# Steinmetz et al. 2019, mouse Neuropixels: a choice between two contrasts.
# Written from a listing of the columns, and not run on the real files.
#   nwbfi run recipes/dandi-000017.yaml DANDI:000017 -o contrasts
responses:
  align: visual_stimulus_time
  window: [0, 0.4]
  where: included == 1           # the files say which trials to use
  units: phy_annotations >= 2    # 1 is multi-unit activity
  min_rate: 1
analyses:
  - tuning: {stimulus: [visual_stimulus_left_contrast, visual_stimulus_right_contrast]}
  - cp:
      choice: response_choice
      between: [-1, 1]  # right, left
      where: included == 1 and response_choice != 0  # 0 is no-go
      stimulus: [visual_stimulus_left_contrast, visual_stimulus_right_contrast]
      min_trials: 3     # some 200 trials are spread over all pairs of contrasts

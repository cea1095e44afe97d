# Mouse anterior lateral motor cortex during a delayed-response task (Economo and Svoboda).
# Run on 17 of the dandiset's real files.
#   nwbfi run recipes/dandi-000006.yaml DANDI:000006 -o alm
#   nwbfi combine alm --analysis lick_selectivity --by cell_type
responses:
  align: start_time+cue_start_time  # the cue's time is stored from the start of its trial
  window: [-1, 0]                   # the last second before the go cue
  where: is_good == 1 and response == 'correct'
analyses:
  - tuning: {stimulus: type}
  - psth: {stimulus: type, window: [-2, 1], bin: 0.05}
  - fisher: {stimulus: type}
  # On correct trials the lick is the instructed one, so this is selectivity for both at once.
  - cp: {choice: type, name: lick_selectivity}

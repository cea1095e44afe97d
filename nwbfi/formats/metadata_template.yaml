# Metadata for nwbfi convert. Fill in the keys that are not commented out: they are all that a
# valid file needs. Remove the "# " in front of any others that you want.

session_description:      # one sentence on what was recorded
session_start_time:       # with its time zone, such as 2024-05-31T14:00:00-04:00
subject:
  subject_id:
  species:                # the Latin name, such as Macaca mulatta
  sex:                    # M, F, O (other) or U (unknown)
  age:                    # P7Y is 7 years, P5Y/P8Y a range; or give date_of_birth
#   weight: 9.5 kg
#   description: Implanted in the left hemisphere

# session_id: day-12
# experimenter: ["Last, First"]
# institution: Name of the institution
# lab: Name of the lab
# experiment_description: What the study is about
# keywords: [V4, Utah array]

## Electrode arrays. With no map, Blackrock channels go on a 10 x 10 grid marked as assumed.
# arrays:
#   - name: left_v4
#     area: V4
#     map: array.cmp      # relative to this file
#     channels: 1-96      # needed only with several arrays
#     pitch: 400          # micrometres between electrodes

## Trials from event codes. A code is a number, or the name of a Plexon event channel.
# trial_codes:
#   start: 10
#   stop: [18, 19]        # any of these
#   times:                # a column with the time of the code in each trial
#     stim_on: 23
#   values:
#     choice: {31: left, 32: right}
#     direction: {range: [4000, 4359], zero: 4000}   # (code - zero) * scale
#     contrast: {after: 40, scale: 0.01}             # the word that follows code 40

## The table given to --trials, where the names of its columns do not tell.
# trials:
#   start: trial_on
#   stop: trial_off
#   time_unit: ms         # s, ms, us, ns, or the ticks per second, such as 30000
#   times: [stim_on]      # other columns in that unit

## A table of spike times or counts, where the names of its columns do not tell.
# table:
#   unit: neuron
#   trial: trial
#   time: spike_time      # a row per spike
#   time_unit: ms
#   count: n_spikes       # or a row per unit and trial
#   unit_columns: ch*     # or a row per trial, with these columns as units
#   window: [0.05, 1.65]  # seconds from time zero in which spikes were counted or kept

## How the trial table's clock is tied to the recording's. By default they are matched.
# clock:
#   column: stim_on       # the table's times of an event
#   events: digital       # the recording's: a line, a table of words, or an analog input
#   code: 23
#   offset: 12.3          # about what to add to the table's times, if trials are evenly spaced
#   method: match         # or rows, to pair them in order; or none, to add only the offset

## What a sorter's output was made from, where its folder does not tell.
# sortings:
#   - folder: kilosort4
#     recording: rec.ns6
#     channels: 1-32, 35-96   # the recording's channel for each row of the sorted file
#     shift: 0            # seconds to add to its spikes

## The responses in a MATLAB file, where their layout does not tell.
# matlab:
#   variable: data(3)
#   spikes: spks          # or counts
#   axes: [units, trials] # or [units, repeats] for a matrix per condition

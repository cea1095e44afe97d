# Macaque V4 Neuropixels (Pasupathy lab): responses to shapes at eight rotations.
# Written from a listing of the columns, and not run on the real files.
#   nwbfi run recipes/dandi-001357.yaml DANDI:001357 -o v4-shapes
# Files of other protocols lack `rotation`, and are listed as failures.
responses:
  align: pdOnTS
  window: [0.04, 0.3]
analyses:
  - tuning: {stimulus: [stim_ID, rotation]}
  - psth: {window: [-0.1, 0.5], bin: 0.01}

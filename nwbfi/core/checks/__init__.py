"""Named checks of a recording. `registry` lists them, and `survey` gathers what they find."""

"""Where in the visual field a unit responds, and when."""

"""When units fire: rasters, and the latency of a response."""

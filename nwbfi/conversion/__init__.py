"""Joining the formats' parts on one clock, and writing one NWB file."""

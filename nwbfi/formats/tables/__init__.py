"""Users' tables of trials, spikes and counts."""

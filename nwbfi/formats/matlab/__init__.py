"""MATLAB files: their variables, the tables among them, and layouts of spikes and counts."""

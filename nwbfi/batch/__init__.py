"""Analyses as named steps, and recipes that run them over many sources."""

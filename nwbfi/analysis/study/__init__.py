"""Findings across recordings, and the controls that they need."""

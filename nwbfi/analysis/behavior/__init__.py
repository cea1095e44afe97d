"""Behaviour, and how neurons compare with it."""

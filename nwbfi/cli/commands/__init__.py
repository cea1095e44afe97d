"""A module per command that is not an analysis step; each has a ``command`` function."""

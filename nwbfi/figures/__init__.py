"""A module per kind of result, each with a ``draw`` function."""

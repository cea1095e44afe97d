"""A module per kind of result, named for it."""

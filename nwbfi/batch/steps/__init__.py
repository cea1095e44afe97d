"""A module per analysis command; its ``step`` serves the command line and recipes alike."""

"""A declared analysis as a step on a file, for commands and recipes alike."""

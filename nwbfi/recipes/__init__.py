"""One recipe over many sources: the folder, resuming, workers."""

"""One answer from the results of many recordings."""

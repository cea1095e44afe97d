"""The unit browser of a report: the data that its script draws."""

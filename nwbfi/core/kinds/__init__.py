"""One small class for each kind of response, behind the interface in `kind`."""

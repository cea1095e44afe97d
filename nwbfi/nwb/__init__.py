"""Reading NWB files, and storing results in them."""

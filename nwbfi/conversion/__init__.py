"""From recording formats to NWB: a file per input format, and one writer."""

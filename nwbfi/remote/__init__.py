"""Files on DANDI or at a URL. The modules here, but for `addresses`, need the dandi extra."""

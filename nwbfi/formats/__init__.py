"""Other people's files, read into plain parts: a file per format."""

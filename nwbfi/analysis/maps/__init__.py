"""Maps of voxels and of arrays: preferences, clustering, decoding, repeatability."""

"""Maps of preference over voxels or electrodes: their decoding, clustering and repeatability."""

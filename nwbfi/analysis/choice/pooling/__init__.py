"""The pooling model of Jiang et al. (2015)."""

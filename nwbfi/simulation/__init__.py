"""Simulated data with known truth, and models of read-out and inference."""

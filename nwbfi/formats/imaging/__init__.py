"""NIfTI runs in, and maps out."""

"""What acquisition systems write."""

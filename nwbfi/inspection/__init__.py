"""What a file holds, and what is suspect in it."""

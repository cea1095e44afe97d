"""What follows a redundancy number: its limit, the shared noise, and the read-out."""

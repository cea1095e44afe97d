"""What the computers that run a task write."""

"""What jobs, servers and decisions cost."""

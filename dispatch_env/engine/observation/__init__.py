"""What agents, users' policies and pictures are shown."""

"""Which rows of a log are jobs."""

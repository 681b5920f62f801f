"""Reading a job log's cells as numbers, dates or durations, a whole column at a time."""

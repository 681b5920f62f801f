"""Telling which rows of a log are jobs, and which are repeats, parts of a job or unfinished."""

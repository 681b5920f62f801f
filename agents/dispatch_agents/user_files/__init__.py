"""Loading the `python:` and `sb3:` specs. Only this folder runs code from a user's file."""

"""Helpers that are not about queueing: files, locks, limits on input, seeds and text."""

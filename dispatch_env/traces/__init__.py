"""Recorded jobs: reading them, and replaying them on a scenario's farm."""

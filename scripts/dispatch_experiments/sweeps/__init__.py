"""Sweeps: many cells of work, on all cores or a cluster, that survive being stopped."""

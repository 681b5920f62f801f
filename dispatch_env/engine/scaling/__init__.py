"""Managed servers: monitoring them, asking their autoscaler, and switching them on and off."""

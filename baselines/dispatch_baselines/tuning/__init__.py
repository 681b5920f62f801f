"""Choosing a policy's parameters and options by simulation."""

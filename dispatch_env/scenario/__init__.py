"""Scenarios: what arrives, which servers there are, and what things cost."""

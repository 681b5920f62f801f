"""Measuring policies: long-run costs with intervals, ranked comparisons, and job records."""

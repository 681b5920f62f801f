"""Measuring policies: long-run costs with intervals, ranked comparisons, and job records.

`measure` makes a `plan`, and `runs` carries it out. For that, a `driver` calls the compiled
`loops`, which keep the `statistics`. `summary` turns those into a `result`, and `diagnostics` adds
whether the run was stable and whether its interval can be trusted.
"""

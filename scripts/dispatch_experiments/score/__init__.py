"""One number for a policy over the leaderboard's scenarios.

`sets` has what a version of the benchmark freezes, `runs` plans a policy's runs as the cells of a
sweep, `statistics` has the formulas, and `scoring` puts them together.
"""

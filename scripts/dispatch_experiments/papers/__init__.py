"""The numerical examples of five papers, and the check of what the papers say about them.

Each paper has a module, whose docstring cites it and whose `EXPERIMENTS` lists its experiments.
`experiment.py` says what an experiment is, and `reproduction.py` runs them.
"""

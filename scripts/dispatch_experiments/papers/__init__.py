"""The numerical examples of five papers, and the check of what the papers say about them.

Each paper has a module, whose `EXPERIMENTS` lists its experiments, and whose docstring opens its
part of the gallery. `experiment.py` says what an experiment is, and `reproduction.py` runs them.
"""

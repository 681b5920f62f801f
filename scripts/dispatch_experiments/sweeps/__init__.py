"""The parts of a sweep, which `dispatch_experiments.comparison` puts together.

A point is a scenario at one load, with one value for each varied field. A cell is the run of one
policy at one point with one seed. Cells run on all cores or on a cluster, and each is saved as it
finishes, so a sweep can be stopped and carried on.
"""

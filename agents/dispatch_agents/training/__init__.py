"""All of a training that is the same for every method.

Read `train` first, and then `loop`. `method` has the base class of the methods. The other files are
what those use: the `task`, its `budget`, the `validation` run, the `checkpoints` and so on. Those
whose names begin with `scaling` or `scaler` are their counterparts for an autoscaler.
"""

"""The compiled engine, which the single env, the vector env and `evaluate` all drive.

It runs a batch of independent farms, called lanes, over plain arrays of records. `transition` is
the one step of a farm, and `api` is all that the other packages import.
"""

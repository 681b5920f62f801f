"""The compiled engine, which the single env, the vector env and `evaluate` all drive.

It runs many independent farms, called lanes, over plain arrays of records. `transition` is the one
step of a farm, and `api` is all that the other packages import.

A plain farm has only first-come, first-served servers of one core, and a dispatcher that sees
everything. Any other farm has `Extras`. A helper that is marked `@extra(value)` is compiled only
for those, and on a plain farm it is replaced by that value. In the same way, `@precise(value)`
marks a helper that is compiled only where two events can fall on one instant, and `@varying(value)`
one that is compiled only where the arrival rate or the number of servers varies with time.
"""

"""The policies, one in each file. `myopic.py`, `lwl.py` and `jsq.py` are the models to copy.

A file has a compiled rule, and a set-up function that returns it in a `PolicyDefinition`. That
function's first argument is `scenario`, or `workload` if it tunes by simulation. Its keyword
arguments are the options of the policy's spec, and `dispatch-env list` shows the first line of its
docstring. The options `servers` and `order` are applied outside it.
"""

"""The autoscalers, one in each file. `hpa.py` is the model to copy.

A file has a compiled scaling rule, and a set-up function that returns it in an
`AutoscalerDefinition`. That function's keyword arguments are the options of the spec. Those without
a default are tuned unless the spec gives them, over the ranges that the file's `knobs` returns.
"""

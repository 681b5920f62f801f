"""The learning methods, one in each file, with what several of them share in `common`.

Each is a subclass of `dispatch_agents.training.method.Method`, whose docstring says how to write
one, and has a line in `dispatch_agents.catalogue`.
"""

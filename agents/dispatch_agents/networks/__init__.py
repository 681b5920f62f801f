"""The networks that agents are made of. Each is plain arrays, and a compiled rule that runs them.

A rule leaves the network's inputs in its memory, and training reads them from there. So the code
that computes the inputs is written once, for both training and acting.
"""

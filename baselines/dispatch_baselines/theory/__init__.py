"""Queueing theory for one server at a time, as a static policy feeds it."""

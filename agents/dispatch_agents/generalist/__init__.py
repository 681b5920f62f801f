"""The generalist: one trained network that dispatches on any farm of FCFS servers."""

"""The parts of `benchmark.py`: the peers, our own work, and the ways to measure them."""

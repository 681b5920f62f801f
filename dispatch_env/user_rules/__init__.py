"""`compile_policy`, and the snapshots that fix a user's function before numba compiles it."""

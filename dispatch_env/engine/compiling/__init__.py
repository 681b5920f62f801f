"""numba's settings, records, and the calling and caching of compiled code."""

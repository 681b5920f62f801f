"""Points in a profile's cycle at which short runs begin, so that together they cover all of it."""

import numpy as np

from dispatch_env import Profile
from dispatch_env.engine.api import Array

_SLICES = 256  # of a smooth cycle


def spread_evenly(count: int, random: np.random.Generator) -> Array:
    """Return shares from 0 to 1 that are equally far apart. Each alone is uniformly random."""
    return (np.arange(count) / count + random.random()) % 1


def times_of_jobs(profile: Profile, shares: Array) -> Array:
    """Return the times in a cycle by which these shares of its jobs have arrived."""
    angles = 2 * np.pi * (np.arange(_SLICES) + 0.5) / _SLICES
    rates = np.array(profile.factors or 1 - (profile.swing or 0.0) * np.cos(angles))
    arrived = np.cumsum([0.0, *rates]) / rates.sum()
    return np.asarray(np.interp(shares, arrived, np.linspace(0, profile.period, len(arrived))))

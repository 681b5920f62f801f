"""A scenario's job classes side by side, so that a sum over hundreds of them is one step."""

import functools
import math

import numpy as np

from dispatch_baselines.theory.splits import Cut, Substream
from dispatch_env import JobClass
from dispatch_env.scenario.distributions import Floats

_CUTS_KEPT = 4096


class JobMix:
    """Arrays with an entry for each class.

    Attributes:
        holding_costs: Each class's mean holding cost, or 0 if that is 1 / size.
        pays_slowdown: Whether it is 1 / size.
    """

    def __init__(self, jobs: tuple[JobClass, ...]) -> None:
        factors, exponents = np.array([job.holding_cost_power_law for job in jobs]).T
        self.pays_slowdown = exponents != 0
        self.holding_costs: Floats = np.where(self.pays_slowdown, 0.0, factors)
        places = {size: place for place, size in enumerate(dict.fromkeys(j.size for j in jobs))}
        self._sizes, self._size_of = list(places), np.array([places[job.size] for job in jobs])
        self._below = functools.lru_cache(_CUTS_KEPT)(self._moments_below)  # neighbours share one

    def moments(self, stream: Substream, order: int) -> Floats:
        """Return E[X^order; the job is in this stream], for a job of each class."""
        with np.errstate(invalid="ignore"):  # ∞ − ∞ is NaN, which counts as not finite too
            high, low = self._below(stream.high, order), self._below(stream.low, order)
            moments: Floats = (stream.share * (high - low))[self._size_of]
        if stream.job_class is None:
            return moments
        return np.where(np.arange(len(moments)) == stream.job_class, moments, 0.0)

    def _moments_below(self, cut: Cut, order: int) -> Floats:
        return np.array([cut.moment_below(size, order, math.inf) for size in self._sizes])


job_mix = functools.lru_cache(maxsize=4)(JobMix)

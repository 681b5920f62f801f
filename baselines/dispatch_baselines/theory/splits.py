"""Static policies, and the stream of jobs that each of them sends to a server.

A static policy ignores the farm's state. Under Poisson arrivals it splits the farm into independent
M/G/1 queues, which is what gives FPI and lookahead their value functions.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from dispatch_env import Distribution, Scenario
from dispatch_env.engine.state import server_specs
from dispatch_env.scenario.distributions import Floats


@dataclass(frozen=True)
class Cut:
    """A point that divides jobs by size. Of those of exactly `size`, `share_below` lie below it."""

    size: float
    share_below: float = 1.0

    def moment_below(self, sizes: Distribution, order: int, limit: ArrayLike) -> Floats:
        """Return E[X^order; X lies below the cut, and X ≤ limit]."""
        up_to = sizes.partial_moment(order, np.minimum(limit, self.size))
        if self.share_below == 1:
            return up_to
        short_of = sizes.partial_moment(order, np.minimum(limit, math.nextafter(self.size, 0)))
        return short_of + self.share_below * (up_to - short_of)


@dataclass(frozen=True)
class Substream:
    """Some of a scenario's jobs: of those between two cuts, a random share."""

    scenario: Scenario
    share: float = 1.0
    low: Cut = Cut(0.0)
    high: Cut = Cut(math.inf)

    def partial_rate(self, job_class: int, order: int, limit: ArrayLike = math.inf) -> Floats:
        """Return λ E[X^order; X ≤ limit] for the stream's jobs of one class, with λ their rate."""
        scenario = self.scenario
        sizes = scenario.jobs[job_class].size
        high, low = (cut.moment_below(sizes, order, limit) for cut in (self.high, self.low))
        return scenario.arrival_rate * scenario.class_shares[job_class] * self.share * (high - low)

    def rate(self, order: int = 0) -> float:
        """Return λ E[X^order]: jobs per unit time for order 0, and work for order 1."""
        return sum(float(self.partial_rate(c, order)) for c in range(len(self.scenario.jobs)))

    def holding_rate(self, order: int = 0) -> float:
        """Return λ E[B X^order], where B is a job's holding cost."""
        total = 0.0
        for index, job_class in enumerate(self.scenario.jobs):
            factor, power = job_class._mean_holding_cost
            total += factor * float(self.partial_rate(index, order + power))
        return total


def speed_shares(scenario: Scenario) -> Floats:
    """Return each server's share of the total speed. Sharing work so gives all the same load."""
    speeds = server_specs(scenario)["speed"]
    return np.asarray(speeds / speeds.sum())


def random_split(scenario: Scenario) -> list[Substream]:
    """Return each server's stream under the Bernoulli split that balances the load."""
    return [Substream(scenario, share) for share in speed_shares(scenario).tolist()]


def size_split(scenario: Scenario) -> list[Substream]:
    """Return each server's stream under SITA-E."""
    cuts = [Cut(0.0), *equal_load_cuts(scenario), Cut(math.inf)]
    return [Substream(scenario, 1.0, *cuts[i : i + 2]) for i in range(scenario.num_servers)]


def equal_load_cuts(scenario: Scenario) -> list[Cut]:
    """Return the cuts between SITA-E's size intervals, which give every server the same load.

    Where sizes are discrete, no threshold may do that, and the jobs on a cut are shared out.
    """

    def work_up_to(size: Floats) -> Floats:
        classes = zip(scenario.class_shares, scenario.jobs, strict=True)
        return np.asarray(sum(share * job.size.partial_moment(1, size) for share, job in classes))

    targets = np.cumsum(speed_shares(scenario))[:-1] * scenario.mean_size
    # Bisection over the floats' bit patterns. Unlike a root finder, it lands exactly on an atom.
    low, high = (np.full(len(targets), bound).view(np.int64) for bound in (0.0, math.inf))
    while np.any(high - low > 1):
        middle = low + (high - low) // 2
        enough = work_up_to(middle.view(np.float64)) >= targets
        low, high = np.where(enough, low, middle), np.where(enough, middle, high)
    below, up_to = work_up_to(low.view(np.float64)), work_up_to(high.view(np.float64))
    shares = np.where(up_to - below > 1e-12 * up_to, (targets - below) / (up_to - below), 1.0)
    return list(map(Cut, high.view(np.float64).tolist(), shares.tolist()))


SPLITS = {"rnd": random_split, "sita-e": size_split}

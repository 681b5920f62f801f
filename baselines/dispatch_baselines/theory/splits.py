"""Static policies, as the jobs that each of them sends to each server.

A static policy ignores the farm's state. Under Poisson arrivals it splits the farm into independent
queues, which is what gives FPI and lookahead their value functions.
"""

import functools
import itertools
import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from dispatch_env import Discrete, Distribution, Scenario
from dispatch_env.scenario.amounts import reaching
from dispatch_env.scenario.distributions import Floats


@dataclass(frozen=True)
class Cut:
    """A point that divides jobs by size. Of those of exactly `size`, `share_below` lie below it."""

    size: float
    share_below: float = 1.0

    def moment_below(self, sizes: Distribution, order: int, limit: ArrayLike) -> Floats:
        """Return E[X^order; X lies below the cut, and X ≤ limit]."""
        if not self.size:
            return np.zeros(np.shape(limit))
        up_to = sizes.partial_moment(order, np.minimum(limit, self.size))
        if self.share_below == 1:
            return up_to
        short_of = sizes.partial_moment(order, np.minimum(limit, math.nextafter(self.size, 0)))
        return short_of + self.share_below * (up_to - short_of)


@dataclass(frozen=True)
class Substream:
    """A random share of the dispatcher's jobs between two cuts, of one class or of all."""

    share: float = 1.0
    low: Cut = Cut(0.0)
    high: Cut = Cut(math.inf)
    job_class: int | None = None

    def moment(self, sizes: Distribution, order: int, limit: ArrayLike) -> Floats:
        """Return E[X^order; the job is in this stream, and X ≤ limit], for a job of its class."""
        with np.errstate(invalid="ignore"):  # ∞ − ∞ is NaN, which counts as not finite too
            high, low = (cut.moment_below(sizes, order, limit) for cut in (self.high, self.low))
            return self.share * (high - low)


Streams = tuple[Substream, ...]  # what one server gets
Split = list[Streams]


def random_split(shares: ArrayLike) -> Split:
    """Return the Bernoulli split with these probabilities."""
    each = np.ravel(shares).tolist()
    streams = {share: (Substream(share),) for share in set(each)}
    return [streams[share] for share in each]


def size_split(cuts: Sequence[Cut]) -> Split:
    """Return the split into the size intervals between cuts, with the shortest jobs to server 0."""
    bounds = [Cut(0.0), *cuts, Cut(math.inf)]
    return [(Substream(1.0, low, high),) for low, high in itertools.pairwise(bounds)]


def service_rates(scenario: Scenario) -> tuple[Floats, Floats]:
    """Return the jobs that each server can serve per unit time, and those dedicated to it."""
    counts = [kind.count for kind in scenario.servers]
    speeds = np.repeat([scenario.effective_speed(kind) for kind in scenario.servers], counts)
    dedicated = np.repeat([kind.dedicated_rate for kind in scenario.servers], counts)
    return speeds / scenario.mean_size, dedicated


def balanced_shares(scenario: Scenario, servers: Sequence[int] | None = None) -> Floats:
    """Return the shares of the dispatcher's work that give all servers, or some, the same load.

    A server whose dedicated stream alone brings it above that load gets none.
    """
    capacities, dedicated = service_rates(scenario)
    used = np.ones(len(capacities), bool)
    if servers is not None:
        used = np.isin(np.arange(len(capacities)), servers)
    while dedicated.any():
        load = (scenario.arrival_rate + dedicated[used].sum()) / capacities[used].sum()
        rates = np.where(used, load * capacities - dedicated, 0.0)
        if rates.min() >= 0:
            return np.asarray(rates / rates.sum())
        used &= rates >= 0
    return np.asarray(capacities * used / capacities[used].sum())


def cuts_at(scenario: Scenario, work_shares: ArrayLike) -> list[Cut]:
    """Return the cuts below which lie the given shares of the work.

    Where sizes are discrete, no threshold may do that, and the jobs on a cut are shared out.
    """
    parts = _size_mixture(scenario)

    def work_up_to(size: Floats) -> Floats:
        return np.asarray(sum(share * sizes.partial_moment(1, size) for sizes, share in parts))

    targets = np.minimum(work_shares, 1.0) * work_up_to(np.array(math.inf))
    sizes = reaching(work_up_to, targets)
    below, up_to = work_up_to(np.nextafter(sizes, 0)), work_up_to(sizes)
    with np.errstate(divide="ignore", invalid="ignore"):
        shares = np.where(up_to - below > 1e-12 * up_to, (targets - below) / (up_to - below), 1.0)
    return list(map(Cut, sizes.tolist(), shares.tolist()))


@functools.lru_cache(maxsize=4)
def _size_mixture(scenario: Scenario) -> list[tuple[Distribution, float]]:
    """Return the sizes of all jobs in few parts, with their shares. A trace's make only one."""
    shares = defaultdict[Distribution, float](float)
    for share, job in zip(scenario.class_shares, scenario.jobs, strict=True):
        shares[job.size] += share
    discrete = [sizes for sizes in shares if isinstance(sizes, Discrete)]
    if len(discrete) > 1:
        values = np.concatenate([each.atoms.values for each in discrete])
        weights = np.concatenate([shares.pop(d) * d.atoms.probabilities for d in discrete])
        pooled = Discrete.model_construct(values=tuple(values), weights=tuple(weights))
        shares[pooled] = float(weights.sum())
    return list(shares.items())


@functools.lru_cache(maxsize=4)  # each policy on that base asks again
def equal_load_cuts(scenario: Scenario) -> tuple[Cut, ...]:
    """Return the cuts between SITA-E's size intervals, which give every server the same load."""
    return tuple(cuts_at(scenario, np.cumsum(balanced_shares(scenario))[:-1]))


def sizes_vary(scenario: Scenario) -> bool:
    """Return whether there is more than one job size."""
    return not math.isclose(scenario.size_moment(2), scenario.mean_size**2, rel_tol=1e-12)

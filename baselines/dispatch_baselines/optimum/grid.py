"""The states in which values are computed.

A server's state is the time until it is empty. Below 0 it has been empty for that long, and the
lowest state, minus its idle timeout, means that it is off.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from dispatch_env import Scenario, Server
from dispatch_env.scenario.amounts import as_atoms, mean_of
from dispatch_env.scenario.distributions import Floats

# By the number of servers: the steps to a mean service time, and the most in the even part.
_STEPS = {2: (10, 80), 3: (4, 24), 4: (3, 14)}
_EVEN_SERVICES = 4  # the even part covers so many, besides setups and deadlines
_TAIL = 12  # in mean backlogs: a light tail is at e⁻¹² there
_HAIR = 1e-7  # in steps


@dataclass(frozen=True)
class Grid:
    """Even steps where queues are usually found, and then steps in proportion to the backlog.

    Attributes:
        scenario: The farm.
        step: The even steps' length.
        even: The backlog up to which they go.
        work: The largest backlog, in units of size.
    """

    scenario: Scenario
    step: float
    even: float
    work: float

    @classmethod
    def of(cls, scenario: Scenario, step: float | None, size_bins: int) -> Self:
        """Return a grid that reaches backlogs which are hardly ever seen."""
        service = scenario.mean_size / max(kind.speed for kind in scenario.servers)
        limits = [deadline.limit for job in scenario.jobs for deadline in job.deadlines]
        setups = [mean_of(kind.canonical.setup) for kind in scenario.servers]
        even = _EVEN_SERVICES * service + max([*limits, *setups])
        sizes = [as_atoms(job.size, size_bins) for job in scenario.jobs]
        shares = zip(scenario.class_shares, sizes, strict=True)
        square = sum(share * chances @ values**2 for share, (values, chances) in shares)
        pooled = square / (2 * scenario.mean_size * max(1 - scenario.load, 1e-3))
        work = _TAIL * pooled + 2 * max(values[-1] for values, _ in sizes)
        per_service, most = _STEPS.get(scenario.num_servers, _STEPS[4])
        usual_step = max(service / per_service, even / most)
        return cls(scenario, step or usual_step, even, float(work))

    def count(self, server: Server) -> int:
        """Return about how many states a server has, without making them."""
        return sum(self._counts(server)) + 2

    def states(self, server: Server) -> Floats:
        """Return a server's states, in rising order.

        Costs jump where a server switches off and where a wait reaches a deadline. A pair of states
        a hair apart at each jump keeps interpolation from smearing it.
        """
        idle, even, growing = self._counts(server)
        hair, end = _HAIR * self.step, even * self.step
        limits = [d.wait for job in self.scenario.jobs for d in job.deadlines if d.wait]
        parts = (
            np.linspace(-server.idle_timeout, 0, idle + 1),
            np.arange(even) * self.step,
            end * (1 + 1 / even) ** np.arange(growing + 1),
        )
        regular = np.unique(np.concatenate(parts))
        jumps = [hair - server.idle_timeout, *limits, *(limit - hair for limit in limits)]
        clear = np.abs(regular[1:, None] - jumps).min(axis=1) > 2 * hair
        return np.unique([regular[0], *regular[1:][clear], *jumps])

    def _counts(self, server: Server) -> tuple[int, int, int]:
        even = math.ceil(self.even / self.step)
        idle = min(math.ceil(server.idle_timeout / self.step), even)
        speed = self.scenario.effective_speed(server)
        return idle, even, math.ceil(even * math.log(2 + self.work / speed / self.even))

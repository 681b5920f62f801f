"""What switching a server off and on does to its cost rate and its value function.

Whatever happens at an empty server, a busy one is the same M/G/1 queue. So if power management adds
Δ to the mean cost rate, it adds −Δ·u / (1 − ρ) to the value of a backlog u: for that long, on
average, the server is spared it. A renewal argument over one idle period gives

    Δ = [(1 − ρ)(1 − p)·e₀ + p·Q] / (1 + p·λE[S]),

where e₀ is the idle cost rate, S the setup time, p the chance that the server is off when the next
job comes, and Q the price of setups. With p = 1 this gives the Tutorial's Theorems 7 to 16.
"""

import math
from dataclasses import dataclass

from dispatch_env import Server
from dispatch_env.scenario.amounts import distribution_of


@dataclass(frozen=True)
class SwitchOff:
    """The effect of switching a server off when it is empty, at this arrival rate and load."""

    server: Server
    arrival_rate: float
    load: float

    def setup_moment(self, order: int) -> float:
        """Return E[S^order]."""
        return distribution_of(self.server.setup).moment(order)

    def delay(self, order: int) -> float:
        """Return (1 + λE[S]) E[D^order], for the time D that instant-off adds to a job's wait."""
        later = self.arrival_rate * self.setup_moment(order + 1) / (order + 1)
        return self.setup_moment(order) + later

    def own_price(self) -> float:
        """Return the part of Q that the server pays itself, for running and for switching."""
        each_time = self.server.running_cost * self.setup_moment(1) + self.server.switch_cost
        return self.arrival_rate * (1 - self.load) * each_time

    def added_rate(self, price: float) -> float:
        """Return Δ, given Q."""
        server, rate = self.server, self.arrival_rate
        on = 1.0 if server.power == "never-off" else -math.expm1(-rate * server.idle_timeout)
        added = (1 - self.load) * on * server.idle_cost_rate + (1 - on) * price
        return added / (1 + (1 - on) * rate * self.setup_moment(1))

    def waking_cost(self, price: float) -> float:
        """Return how much more a job costs, in all, for finding the server off rather than idle."""
        spared = self.added_rate(price) * self.setup_moment(1)
        return (price / self.arrival_rate - spared) / (1 - self.load)

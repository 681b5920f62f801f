"""The value function of an M/G/1-FCFS queue for deadlines.

Let c(w) be the mean cost of a job that waits w, W the stationary wait and r the mean cost rate.
Then v′(u) = (λ E[c(u + W)] − r) / (1 − ρ).

With one service time, that is the exact result of Hyytiä, Righter, Bilenne and Wu, "Dispatching
fixed-sized jobs with multiple deadlines to parallel heterogeneous servers". With others, the
distribution of W comes from a grid.
"""

import contextlib
import functools
import math
from collections.abc import Iterator
from contextvars import ContextVar

import numpy as np
from numpy.typing import ArrayLike

from dispatch_baselines.theory import waiting
from dispatch_baselines.theory.server_arrivals import ServerArrivals
from dispatch_env import Server
from dispatch_env.scenario.amounts import as_atoms, distribution_of, is_random, mean_of
from dispatch_env.scenario.distributions import Floats

_CELLS_PER_SERVICE_TIME = 64
_FEWEST_CELLS, _MOST_CELLS = 2048, 16384
_SETUP_BINS = 2048
_COARSENING = ContextVar("coarsening", default=1)


@contextlib.contextmanager
def coarse_grids() -> Iterator[None]:
    """Use grids with a sixteenth of the cells, for a search that prices thousands of queues."""
    token = _COARSENING.set(16)
    try:
        yield
    finally:
        _COARSENING.reset(token)


@functools.lru_cache(maxsize=64)
def _setup_atoms(server: Server) -> tuple[Floats, Floats]:
    if not is_random(server.setup):
        return np.array([mean_of(server.setup)]), np.ones(1)
    return as_atoms(distribution_of(server.setup), _SETUP_BINS)


class DeadlineValues:
    """The deadlines' part of a value function, for a server that never has to wake.

    Args:
        arrivals: The server and its jobs, at least one of which has a deadline that counts.

    Attributes:
        grid: Backlogs from 0 up to the longest limit. Beyond, every deadline is lost.
        final_slope: v′ there.
        cost_rate: The mean cost rate.
        is_coarse: Whether the grid is too coarse to resolve a service time or a limit.
    """

    def __init__(self, arrivals: ServerArrivals) -> None:
        self._arrivals = arrivals
        deadlines = arrivals.deadlines(arrivals.jobs_wait)
        limits, service = [deadline.limit for _, deadline in deadlines], arrivals.mean_service
        cells = math.ceil(_CELLS_PER_SERVICE_TIME * max(limits) / service)
        cells = min(max(cells, _FEWEST_CELLS), _MOST_CELLS) // _COARSENING.get()
        self.grid = np.linspace(0, max(limits), cells + 1)
        self.is_coarse = bool(4 * self.grid[1] > min(service, *limits))

        is_exact = arrivals.is_fixed and max(limits) < _MOST_CELLS * service
        if is_exact:
            wait = waiting.md1_wait(arrivals.arrival_rate, service, max(limits))
        else:
            tail = waiting.wait_tail(arrivals, self.grid)
            wait = waiting.tabulated_wait(self.grid, tail)
        self._terms = []
        for index, deadline in deadlines:
            delay = wait
            if deadline.sojourn and is_exact:
                delay = wait.shifted(service)
            elif deadline.sojourn:
                delay = waiting.tabulated_sojourn(arrivals, index, self.grid, tail)
            weight = float(arrivals.rate(only=index)) * mean_of(deadline.cost)
            self._terms.append((weight, deadline.limit, delay))
        self.cost_rate = sum(w * float(delay.reaches(limit)) for w, limit, delay in self._terms)
        self.final_slope = (sum(w for w, *_ in self._terms) - self.cost_rate) / (1 - arrivals.load)

    def __call__(self, backlog: ArrayLike) -> Floats:
        """Return v(backlog) − v(0)."""
        surplus = self._misses_within(backlog) - np.multiply(backlog, self.cost_rate)
        return surplus / (1 - self._arrivals.load)

    def setup_price(self) -> float:
        """Return the deadlines' part of `SwitchOff`'s price of a setup.

        A setup s adds to the wait either s, or with odds λs a time that is uniform on (0, s).
        """
        setups, weights = _setup_atoms(self._arrivals.server)
        whole = sum(weight * delay.reaches(limit - setups) for weight, limit, delay in self._terms)
        partial = self._misses_within(setups) - setups * self.cost_rate
        return float(weights @ (whole - self.cost_rate + self._arrivals.arrival_rate * partial))

    def _misses_within(self, backlog: ArrayLike) -> Floats:
        """Return the integral of λ E[c(t + W)] over t from 0 to `backlog`."""
        misses = (
            weight * (delay.excess(np.subtract(limit, backlog)) - delay.excess(limit))
            for weight, limit, delay in self._terms
        )
        return np.asarray(sum(misses))

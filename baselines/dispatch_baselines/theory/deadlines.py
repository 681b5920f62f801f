"""The value function of an M/G/1-FCFS queue for deadlines, on a grid.

Let c(w) be the mean cost of a job that waits w, W the stationary wait of the queue without setup,
and r the mean cost rate with setup. Then v′(u) = (λ E[c(u + W)] − r) / (1 − ρ).

This generalises the M/D/1 result of Hyytiä, Righter, Bilenne and Wu, "Dispatching fixed-sized jobs
with multiple deadlines to parallel heterogeneous servers".
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import integrate

from dispatch_baselines.theory.splits import Substream
from dispatch_env.scenario.distributions import Floats

_CELLS_PER_SERVICE_TIME = 64
_FEWEST_CELLS, _MOST_CELLS = 2048, 16384

# Maps an order n and times y to λ E[Sⁿ; S ≤ y], for the service time S of some jobs.
PartialRate = Callable[[int, Floats | float], Floats]


class DeadlineValues(NamedTuple):
    """v(u) − v(0) at u = 0, step, 2·step, …, and its slope beyond, where every deadline is lost."""

    values: Floats
    step: float
    final_slope: float
    cost_rate: float
    is_coarse: bool  # whether the grid is too coarse to resolve a service time or a limit


def deadline_values(stream: Substream, speed: float, setup: float) -> DeadlineValues:
    """Tabulate the value function for the deadlines of the jobs that one server is sent."""
    classes = stream.scenario.jobs

    def rate_of(indices: range) -> PartialRate:
        return lambda order, time: np.sum(
            [stream.partial_rate(c, order, time * speed) / speed**order for c in indices], axis=0
        )

    arrival_rate, load = stream.rate(), stream.rate(1) / speed
    limits = [deadline.limit for job in classes for deadline in job.deadlines]
    horizon = max(limits)
    cells = math.ceil(_CELLS_PER_SERVICE_TIME * horizon * arrival_rate / load)
    grid = np.linspace(0, horizon, np.clip(cells, _FEWEST_CELLS, _MOST_CELLS) + 1)
    waiting = wait_tail(rate_of(range(len(classes))), grid)

    integral, cost_rate, final_rate = np.zeros(len(grid)), 0.0, 0.0
    for index, job in enumerate(classes):
        own, class_rate = rate_of(range(index, index + 1)), float(stream.partial_rate(index, 0))
        for deadline in job.deadlines if class_rate > 0 else ():
            delay = _wait(grid, waiting) if deadline.wait else _sojourn(grid, waiting, own)
            weight, limit = class_rate * deadline.cost, deadline.limit
            # The integral of P(t + delay ≥ limit) over t from 0 to u.
            integral += weight * (delay.capped_mean(limit) - delay.capped_mean(limit - grid))
            cost_rate += weight * delay.miss_probability(limit, setup, arrival_rate)
            final_rate += weight
    return DeadlineValues(
        values=(integral - cost_rate * grid) / (1 - load),
        step=float(grid[1]),
        final_slope=(final_rate - cost_rate) / (1 - load),
        cost_rate=cost_rate,
        is_coarse=bool(4 * grid[1] > min(load / arrival_rate, *limits)),
    )


def wait_tail(rate: PartialRate, grid: Floats) -> Floats:
    """Return G(w) = P(W > w) on an even grid from 0, for the stationary wait W of M/G/1-FCFS.

    It solves G(w) = λ E[(S − w)⁺] + λ ∫₀^w G(w − y) P(S > y) dy, with G linear in each cell. All
    terms are positive, so it stays accurate far into the tail, where Erlang's alternating sum for
    M/D/1 cancels catastrophically.
    """
    step, load = grid[1], float(rate(1, math.inf))
    beyond = rate(0, math.inf) - rate(0, grid)
    excess = np.maximum(load - rate(1, grid) - grid * beyond, 0.0)  # λ E[(S − y)⁺]
    mass = -np.diff(excess)  # λ ∫ P(S > y) dy over each cell
    moment = np.diff(rate(2, grid) + grid**2 * beyond) / 2  # λ ∫ y P(S > y) dy
    on_right = np.clip((moment - grid[:-1] * mass) / step, 0.0, np.maximum(mass, 0.0))
    weights = mass - on_right + np.concatenate([[0.0], on_right[:-1]])
    reversed_weights = weights[::-1].copy()
    tail = np.empty(len(grid))
    tail[0] = load
    for i in range(1, len(grid)):
        earlier = tail[1:i] @ reversed_weights[len(weights) - i : -1]
        tail[i] = (excess[i] + on_right[i - 1] * load + earlier) / (1 - weights[0])
    return tail


class _Delay(NamedTuple):
    """The time that a deadline limits, in the stationary queue without setup."""

    grid: Floats
    capped: Floats  # E[min(delay, y)]
    reaches: Callable[[float], float]  # P(delay ≥ y), for y above 0

    def capped_mean(self, cap: Floats | float) -> Floats:
        return np.asarray(np.interp(cap, self.grid, self.capped) + np.minimum(cap, 0.0))

    def miss_probability(self, limit: float, setup: float, arrival_rate: float) -> float:
        """Return P(delay + D ≥ limit).

        D is the extra wait due to setup: s with probability 1/(1 + λs), else uniform on (0, s).
        """
        whole = self.reaches(limit - setup) if limit > setup else 1.0
        partial = self.capped_mean(limit) - self.capped_mean(limit - setup)
        return float(whole + arrival_rate * partial) / (1 + arrival_rate * setup)


def _wait(grid: Floats, tail: Floats) -> _Delay:
    capped = integrate.cumulative_trapezoid(tail, grid, initial=0)
    return _Delay(grid, capped, lambda y: float(np.interp(y, grid, tail)))


def _sojourn(grid: Floats, tail: Floats, rate: PartialRate) -> _Delay:
    """Return W + S, for the service time S of one class."""
    total, load = rate(0, math.inf), tail[0]
    capped_service = (rate(1, grid) + grid * (total - rate(0, grid))) / total
    # S moved onto the grid, in the way that keeps its mean.
    masses = -np.diff(np.diff(capped_service) / grid[1], prepend=1.0)

    def after_service(values: Floats) -> Floats:
        """Return E[f((y − S)⁺)] for a function with f(0) = 0."""
        return np.convolve(masses, values)[: len(grid)]

    having_waited = load - after_service(load - tail)

    def reaches(time: float) -> float:
        service_reaches = 1 - rate(0, time * (1 - 1e-12)) / total
        return float((1 - load) * service_reaches + np.interp(time, grid, having_waited))

    return _Delay(grid, capped_service + after_service(_wait(grid, tail).capped), reaches)

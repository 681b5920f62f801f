"""The random split with the least cost: RND-opt."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from dispatch_baselines.theory.batches import batch_cost_rate
from dispatch_baselines.theory.queues import require_stable, value_of
from dispatch_baselines.theory.server_arrivals import ServerArrivals
from dispatch_baselines.theory.splits import Substream, balanced_shares
from dispatch_env import NotApplicableError, Scenario, Server
from dispatch_env.scenario.distributions import Floats

HIGHEST_LOAD = 1 - 1e-6
_KNOTS = 41
_FEW_SERVERS = 12  # up to which identical servers may get any shares, rather than one or none
_FEWEST_STEPS, _MOST_STEPS = 200, 800  # of the first grid
_LATER_STEPS, _ZOOM, _ROUNDS = 12, 4, 12

CostRate = Callable[[Floats], Floats]


class _Group(NamedTuple):
    """Identical servers. Those of them that get any jobs get equal shares."""

    servers: list[int]
    cost_rate: CostRate  # of one of them, by its share

    def options(self, share: Floats) -> tuple[Floats, Floats]:
        """Return how many servers may be used for each share, and the group's cost rate then."""
        count = len(self.servers)
        used = np.unique(np.linspace(1, count, min(count, 256)).round())
        idle_cost = self.cost_rate(np.zeros(1))
        return used, used * self.cost_rate(share[:, None] / used) + (count - used) * idle_cost


def optimal_shares(scenario: Scenario) -> Floats:
    """Return the probabilities of the Bernoulli split with the least cost.

    Setups and energy make the cost no convex function of them, and it may pay to leave servers
    unused. So this searches all splits on a grid by dynamic programming, and then zooms in.
    """
    require_stable(scenario)
    servers, balanced = scenario.each_server, balanced_shares(scenario)
    rates = {server: _cost_rate(scenario, server) for server in set(servers)}
    members: dict[object, list[int]] = {}
    for number, server in enumerate(servers):
        members.setdefault(number if len(servers) <= _FEW_SERVERS else server, []).append(number)
    groups = [_Group(numbers, rates[servers[numbers[0]]]) for numbers in members.values()]

    steps = int(np.clip(8 * len(groups), _FEWEST_STEPS, _MOST_STEPS))
    start = np.array([balanced[group.servers].sum() for group in groups])
    cost, totals = _zoom(groups, start, 1 / steps)
    grid = np.arange(steps + 1) / steps
    if chosen := _cheapest([group.options(grid)[1].min(axis=1) for group in groups], steps):
        other_cost, other_totals = _zoom(groups, grid[chosen], 1 / steps)
        if other_cost < cost * (1 - 1e-9):  # a tie goes to the balanced split
            cost, totals = other_cost, other_totals
    if math.isinf(cost):
        raise NotApplicableError("every random split overloads some server. Lower the load.")
    shares = np.zeros(len(servers))
    for group, total in zip(groups, totals, strict=True):
        used, options = group.options(np.array([total]))
        count = int(used[options.argmin()])
        shares[group.servers[:count]] = total / count
    return np.asarray(shares / shares.sum())


def _cost_rate(scenario: Scenario, server: Server) -> CostRate:
    """Return a server's cost rate by its share. (1 − ρ) times that is smooth, and interpolated."""
    from scipy.interpolate import CubicSpline  # slow to import

    def arrivals(share: float) -> ServerArrivals:
        return ServerArrivals(scenario, server, (Substream(share),))

    own_load = arrivals(0.0).load
    load_per_share = arrivals(1.0).load - own_load
    largest = 1.0 if server.capacity else min((HIGHEST_LOAD - own_load) / load_per_share, 1.0)
    if largest <= 0:
        raise NotApplicableError("a dedicated stream alone overloads its server. Lower its rate.")

    def slack(share: Floats) -> Floats:
        return np.ones_like(share) if server.capacity else 1 - own_load - load_per_share * share

    knots = largest * (1 - np.cos(np.linspace(0, math.pi, _KNOTS))) / 2
    has_squares = server.squared_backlog_cost or any(j.has_squared_costs for j in scenario.jobs)
    exponent, queues = 2 if has_squares else 1, map(arrivals, knots)
    rates = np.array([value_of(each).cost_rate + batch_cost_rate(each) for each in queues])
    if not np.all(np.isfinite(rates)):
        raise NotApplicableError(
            "every random split has an infinite mean cost with these sizes. "
            "Give the Pareto distribution a high."
        )
    spline = CubicSpline(knots, rates * slack(knots) ** exponent)

    def cost_rate(share: Floats) -> Floats:
        inside = np.clip(share, 0, largest)
        allowed = np.abs(share - inside) < 1e-12
        return np.where(allowed, spline(inside) / slack(inside) ** exponent, math.inf)

    return cost_rate


def _zoom(groups: list[_Group], totals: Floats, step: float) -> tuple[float, Floats]:
    """Improve the groups' shares on ever finer grids. Return the cost and the shares."""
    cost, offsets = math.inf, np.arange(-_LATER_STEPS, _LATER_STEPS + 1)
    for _ in range(_ROUNDS):
        tried = totals[:, None] + step * offsets
        costs = [g.options(row)[1].min(axis=1) for g, row in zip(groups, tried, strict=True)]
        if chosen := _cheapest(costs, _LATER_STEPS * len(groups)):
            cost = sum(row[index] for row, index in zip(costs, chosen, strict=True))
            totals = np.maximum(tried[np.arange(len(groups)), chosen], 0.0)
        step /= _ZOOM
    return cost, totals


def _cheapest(costs: list[Floats], total: int) -> list[int]:
    """Pick an index into each row of costs, to sum to `total` at the least finite cost, if any."""
    best, choices = np.concatenate([[0.0], np.full(total, math.inf)]), []
    for row in costs:
        before = np.arange(total + 1)[:, None] - np.arange(len(row))
        options = np.where(before >= 0, best[np.maximum(before, 0)] + row, math.inf)
        best = options.min(axis=1)
        choices.append(options.argmin(axis=1))
    if math.isinf(best[total]):
        return []
    picked = []
    for choice in reversed(choices):
        picked.append(int(choice[total]))
        total -= picked[-1]
    return picked[::-1]

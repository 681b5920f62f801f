"""The size intervals with the least cost: SITA-opt."""

import functools
import math
from collections.abc import Sequence

import numpy as np

from dispatch_baselines.theory.deadlines import coarse_grids
from dispatch_baselines.theory.optimal_splits import HIGHEST_LOAD
from dispatch_baselines.theory.queues import require_stable, value_of, values_of
from dispatch_baselines.theory.server_arrivals import ServerArrivals
from dispatch_baselines.theory.splits import (
    Cut,
    Substream,
    balanced_shares,
    cuts_at,
    service_rates,
    size_split,
)
from dispatch_env import NotApplicableError, Scenario, Server
from dispatch_env.scenario.distributions import Floats

_NUDGE = 1e-7  # of the work, for a slope
_UNUSED = 1e-9  # a share of the work that is only the optimiser's rounding
_MOST_STEPS, _MOST_QUEUES = 60, 1000  # of one search: its steps, and those times its servers
_FIRST_EFFORT = 0.15  # spent on each start, before the better one gets the rest
_COUNTS_TRIED = 8  # in each pass over the number of servers


@coarse_grids()
def optimal_cuts(scenario: Scenario, ranked: Sequence[int], effort: float = 1.0) -> list[Cut]:
    """Return the cuts of the best SITA policy that sends the shortest jobs to server 0.

    It is a local search over the servers' shares of the work. Setups and energy give the cost a dip
    for each number of servers in use. So it starts both from SITA-E and from SITA-E on the best
    number of servers, which are taken in the order of `ranked`. An `effort` below 1 stops it early.
    """
    require_stable(scenario)
    search, everyone = _Search(scenario), balanced_shares(scenario)
    functions = values_of(scenario, size_split(search.cuts(everyone)))
    if not math.isfinite(sum(function.cost_rate for function in functions)):
        raise NotApplicableError(
            "every SITA policy has an infinite mean cost with these sizes. "
            "Give the Pareto distribution a high."
        )
    on_few = search.on_best_number(ranked)
    start = everyone
    if not np.array_equal(on_few, everyone):
        tried = (search.improved(each, _FIRST_EFFORT * effort) for each in (everyone, on_few))
        start = min(tried, key=search.cost)
    return search.cuts(search.improved(start, effort))


class _Search:
    """The cost as a function of each server's share of the work."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario, self._servers = scenario, scenario.each_server
        capacities, dedicated = service_rates(scenario)
        self._largest = (HIGHEST_LOAD * capacities - dedicated) / scenario.arrival_rate
        if scenario.can_shed_work:
            self._largest = np.ones(len(capacities))
        self._known_cuts = {0.0: Cut(0.0), 1.0: Cut(math.inf)}  # by the share of the work below
        self._rate = functools.cache(self._cost_rate)

    def cuts(self, shares: Floats) -> list[Cut]:
        """Return the cuts that give each server its share, and none at all where that is 0."""
        return self._cuts_at(_levels(shares))[1:-1]

    def cost(self, shares: Floats) -> float:
        """Return the logarithm of the cost rate."""
        return math.log(self._total_rate(self._cuts_at(_levels(shares))))

    def on_best_number(self, ranked: Sequence[int]) -> Floats:
        """Return equal loads on the number of servers at which those cost least."""

        @functools.cache
        def cost(count: int) -> float:
            return self.cost(balanced_shares(self._scenario, ranked[:count]))

        enough = np.cumsum(np.maximum(self._largest, 0)[list(ranked)]) >= 1
        low, high = int(enough.argmax()) + 1 if enough.any() else len(ranked), len(ranked)
        while True:
            counts = np.unique(np.linspace(low, high, _COUNTS_TRIED).round()).astype(int).tolist()
            best = counts.index(min(reversed(counts), key=cost))
            if len(counts) > high - low:
                return balanced_shares(self._scenario, ranked[: counts[best]])
            low, high = counts[max(best - 1, 0)], counts[min(best + 1, len(counts) - 1)]

    def improved(self, start: Floats, effort: float) -> Floats:
        """Return the best shares near some others, for the servers that those use."""
        from scipy import optimize  # slow to import

        used = np.flatnonzero(start)
        largest = np.clip(self._largest, start, 1.0)[used]
        # In these units, the first step of the search stays within every server's slack.
        unit = np.maximum(np.minimum(largest - start[used], 1 / len(used)), 1e-9) / 2

        def shares(moves: Floats) -> Floats:
            moved = np.zeros(len(start))
            moved[used] = np.maximum(start[used] + unit * moves, 0.0)
            return moved

        steps = math.ceil(effort * min(_MOST_STEPS, _MOST_QUEUES / len(used)))
        found = optimize.minimize(  # type: ignore[call-overload]  # the stubs fix the shape of x
            lambda moves: self.cost(shares(moves)),
            np.zeros(len(used)),
            method="SLSQP",
            jac=lambda moves: unit * self._slopes(shares(moves), used),
            bounds=optimize.Bounds(-start[used] / unit, (largest - start[used]) / unit),
            constraints=optimize.LinearConstraint(unit / unit.max(), 0, 0),
            options={"ftol": 1e-9 if effort == 1 else 1e-4, "maxiter": steps},
        )
        best = shares(found.x)
        return min(start, np.where(best > _UNUSED, best, 0.0), key=self.cost)

    def _slopes(self, shares: Floats, used: np.ndarray) -> Floats:
        """Return the slope of `cost` in each of some shares, whose sum stays 1.

        A server's cost depends only on its own two cuts, so each is moved outwards in turn.
        """
        levels = _levels(shares)
        lower, upper = np.maximum(levels - _NUDGE, 0), np.minimum(levels + _NUDGE, 1)
        every = self._cuts_at(np.column_stack([levels, lower, upper]).ravel())
        cuts, lowered, raised = every[::3], every[1::3], every[2::3]
        by_low, by_high = np.zeros((2, len(used)))
        for place, number in enumerate(used.tolist()):
            rate = functools.partial(self._rate, self._servers[number])
            low, high = cuts[number : number + 2]
            by_low[place] = rate(low, high) - rate(lowered[number], high)
            by_high[place] = rate(low, raised[number + 1]) - rate(low, high)
        # At an end of the sizes a cut cannot move outwards, and the other one stands in for it.
        by_low, by_high = (
            np.where(levels[used] > 0, by_low, -by_high),
            np.where(levels[used + 1] < 1, by_high, -by_low),
        )
        by_cut = (by_high[:-1] + by_low[1:]) / _NUDGE / self._total_rate(cuts)
        return np.append(np.cumsum(by_cut[::-1])[::-1], 0.0)

    def _cuts_at(self, levels: Floats) -> list[Cut]:
        if new := [level for level in levels.tolist() if level not in self._known_cuts]:
            self._known_cuts |= zip(new, cuts_at(self._scenario, new), strict=True)
        return [self._known_cuts[level] for level in levels.tolist()]

    def _total_rate(self, cuts: list[Cut]) -> float:
        return min(max(sum(map(self._rate, self._servers, cuts, cuts[1:])), 1e-100), 1e100)

    def _cost_rate(self, server: Server, low: Cut, high: Cut) -> float:
        try:
            rate = value_of(
                ServerArrivals(self._scenario, server, (Substream(1.0, low, high),))
            ).cost_rate
        except NotApplicableError:
            return 1e100
        return rate if math.isfinite(rate) else 1e100


def _levels(shares: Floats) -> Floats:
    """Return the share of the work below each cut, from exactly 0 to exactly 1."""
    sums = np.cumsum(np.append(0.0, shares))
    return np.asarray(sums / sums[-1])

"""Values that are a weighted sum of features, and the rule that is greedy for them.

The value of the farm just after a dispatch is a sum of curves f(x), each of one quantity x:

- each server's backlog, with a curve for each kind of server, times its speed;
- where a server reorders its jobs, their number and each one's remaining time;
- the three least backlogs, and the sums of the least two and three;
- the work in the whole farm.

Time is counted in mean service times. A curve is f(x) = w(x)·x·(1 + x), where w is linear between
knots that are evenly spaced in log(1 + x), and constant after the last. So a curve goes on as a
parabola, as the value of a single queue does. The weights are the values of w at the knots.
Each kind of server has two more: for being busy at all, and for the time until it switches off.
"""

import math
from typing import NamedTuple, Self

import numpy as np

from dispatch_baselines.common.scores import better, cost_score, worst_score
from dispatch_baselines.numerical_iteration.farms import farms_with
from dispatch_env import Scenario, Workload
from dispatch_env.engine.api import (
    NONE,
    Array,
    Farm,
    Record,
    Rule,
    RuleData,
    added_work,
    backlog,
    count_line,
    extra,
    idle_left,
    immediate_cost,
    inline,
    is_full,
    job_at,
    own_now,
    reorders,
    rule,
    section,
    server_specs,
    service_time,
    subroutine,
    total,
)
from dispatch_env.envs.episodes import Episodes
from dispatch_env.saved_policy import Arrays
from dispatch_env.scenario.distributions import Floats

KNOTS = 16
_KNOTS_PER_DOUBLING = 1.5
_RANKS, _MOST_KINDS = 3, 3
# The curves: those of the farm, and then those of each kind of server.
_BY_RANK, _BY_SUM, _OF_WORK, _FIRST_KIND = 0, _RANKS, 2 * _RANKS - 1, 2 * _RANKS
_BACKLOG, _COUNT, _REMAINING, _FLAGS, _CURVES_OF_A_KIND = range(5)
# The rule's memory: the server to describe, its immediate cost, the least backlogs, the features.
_ASKED, _COST, _LEAST, _FEATURES = 0, 1, 2, 3 + _RANKS


class _Server(Record):
    first_curve: int
    speed: float  # as a multiple of the mean
    share: float  # of the farm's speed, times the number of servers up to _RANKS
    per_time: float


_SERVER = _Server.dtype


class FeatureValues(NamedTuple):
    """The weights of the features, on a scenario.

    Attributes:
        scenario: The farm.
        time_unit: The time that counts as 1.
        weights: A row for each curve, and a column for each knot.
    """

    scenario: Scenario
    time_unit: float
    weights: Floats

    @classmethod
    def zeros(cls, scenario: Scenario, time_unit: float) -> Self:
        """Return values that are 0 everywhere."""
        curves = _FIRST_KIND + _CURVES_OF_A_KIND * (_kinds(scenario).max() + 1)
        return cls(scenario, time_unit, np.zeros((curves, KNOTS)))

    @classmethod
    def from_arrays(cls, arrays: Arrays, scenario: Scenario) -> Self | None:
        """Undo `arrays`, or return None if a shape is wrong. The compiled rule checks none."""
        shapes = {"time_unit": (), "weights": cls.zeros(scenario, 1.0).weights.shape}
        is_sound = (
            {name: each.shape for name, each in arrays.items()} == shapes
            and all(
                each.dtype == np.float64 and np.isfinite(each).all() for each in arrays.values()
            )
            and arrays["time_unit"] > 0
        )
        return cls(scenario, float(arrays["time_unit"]), arrays["weights"]) if is_sound else None

    def arrays(self) -> Arrays:
        """Return the arrays by the names under which they are saved."""
        return {"time_unit": np.array(self.time_unit), "weights": self.weights}

    def at(self, backlogs: Floats) -> Floats:
        """Return the value, given a row of backlogs for each farm. Each backlog is one job."""
        farms = farms_with(Workload(self.scenario), backlogs)
        return np.asarray(self.describe(farms, np.array(NONE))[1] @ self.weights.ravel())

    def describe(self, farms: Episodes, servers: Array) -> tuple[Floats, Floats]:
        """Return the immediate costs and the features, if each farm's job went to a server."""
        reading = self._rule(np.zeros(0), _FEATURES + self.weights.size)
        memory = farms.simulation.memory("features", reading)
        memory[:] = 0
        memory[:, _ASKED] = servers
        farms.simulation.decide("features", reading)
        return memory[:, _COST].copy(), memory[:, _FEATURES:].copy()

    def rule(self) -> Rule:
        """Return the rule that takes the least sum of the job's cost and the value afterwards."""
        return self._rule(self.weights.ravel(), _FEATURES)

    def _rule(self, weights: Floats, memory_size: int) -> Rule:
        specs = server_specs(self.scenario)
        servers, speeds = _Server.zeros(len(specs)), specs["speed"] * specs["cores"]
        servers["first_curve"] = _FIRST_KIND + _CURVES_OF_A_KIND * _kinds(self.scenario)
        servers["speed"] = speeds / speeds.mean()
        servers["share"] = speeds / speeds.sum() * min(len(specs), _RANKS)
        servers["per_time"] = 1 / self.time_unit
        return Rule(_choose, (servers,), weights, memory_size)


def _kinds(scenario: Scenario) -> Array:
    """Return each server's kind. Where there are many, those of similar speed share one."""
    specs = server_specs(scenario)
    by_speed = np.unique(specs[["speed", "kind"]], return_inverse=True)[1]
    return np.asarray(by_speed * min(_MOST_KINDS, by_speed.max() + 1) // (by_speed.max() + 1))


@rule
def _choose(farm: Farm, data: RuleData) -> int:
    """Without weights, it writes the features for the server that its memory asks about."""
    servers, least = section(data, 0, _SERVER), data.memory[_LEAST:_FEATURES]
    work, is_describing = _find_least(farm, servers, least), len(data.table) == 0
    best = worst_score()
    for server in range(len(servers)):
        own, is_asked = servers[server], server == data.memory[_ASKED]
        before = backlog(farm, server) * own.per_time
        joins = (is_asked or not is_describing) and not is_full(farm, server)
        after = before + added_work(farm, server) * own.per_time if joins else before
        value = _of_server(farm, data, server, own, after, joins)
        if not is_describing:
            value -= _of_server(farm, data, server, own, before, False)
        if is_asked or not is_describing or (server == 0 and data.memory[_ASKED] == NONE):
            value += _of_ranks(data, least, before, after)
            value += _curve(data, _OF_WORK, work + own.share * (after - before), 1.0)
            data.memory[_COST] = total(immediate_cost(farm, server))
            best = better(best, cost_score(farm, server, data.memory[_COST] + value))
    return best.server


@inline
def _find_least(farm: Farm, servers: Array, least: Array) -> float:
    """Write the least backlogs in rising order, and return the work in the whole farm."""
    work = 0.0
    for rank in range(len(least)):
        least[rank] = math.inf
    for server in range(len(servers)):
        amount = backlog(farm, server) * servers[server].per_time
        work += servers[server].share * amount
        for rank in range(len(least)):
            least[rank], amount = min(least[rank], amount), max(least[rank], amount)
    return work


@inline
def _of_ranks(data: RuleData, least: Array, before: float, after: float) -> float:
    """Return the curves of the least backlogs, once one server's has risen."""
    value = so_far = 0.0
    for rank in range(_RANKS):
        # From the risen backlog's old place on, each moves down one until that one fits in.
        amount = (
            least[rank] if least[rank] < before else max(min(least[rank + 1], after), least[rank])
        )
        if amount < math.inf:
            so_far += amount
            value += _curve(data, _BY_RANK + rank, amount, 1.0)
            value += _curve(data, _BY_SUM + rank - 1, so_far, 1.0) if rank else 0.0
    return value


@subroutine
def _of_server(
    farm: Farm, data: RuleData, server: int, own: _Server, amount: float, joins: bool
) -> float:
    """Return the curves of a server that has this backlog, with the arriving job if that joins."""
    flags = (own.first_curve + _FLAGS) * KNOTS
    value = _curve(data, own.first_curve + _BACKLOG, amount, own.speed)
    if amount > 0:
        value += _weighted(data, flags, 1.0)
    else:
        value += _weighted(data, flags + 1, idle_left(farm, server) * own.per_time)
    return value + (_of_jobs(farm, data, server, own, joins) if reorders(farm, server) else 0.0)


@extra(0.0)
def _of_jobs(farm: Farm, data: RuleData, server: int, own: _Server, joins: bool) -> float:
    """Return the curves of a server's jobs. Those present matter only to the features."""
    count, remaining = count_line(farm, server), own.first_curve + _REMAINING
    value = _curve(data, own.first_curve + _COUNT, float(count + joins), 1.0)
    for position in range(0 if len(data.table) else count):
        job = job_at(farm, server, position, own_now(farm, server))
        _curve(data, remaining, job.remaining * own.per_time, job.holding_cost)
    if joins:
        service = service_time(farm, server) * own.per_time
        value += _curve(data, remaining, service, farm.job.holding_cost)
    return value


@subroutine
def _curve(data: RuleData, curve: int, x: float, factor: float) -> float:
    position = min(math.log2(1 + max(x, 0.0)) * _KNOTS_PER_DOUBLING, KNOTS - 1.0)
    below = min(int(position), KNOTS - 2)
    share, height, first = position - below, factor * x * (1 + x), curve * KNOTS + below
    return _weighted(data, first, height * (1 - share)) + _weighted(data, first + 1, height * share)


@inline
def _weighted(data: RuleData, feature: int, amount: float) -> float:
    """Return a feature's amount times its weight. Without weights, add it to the features."""
    if len(data.table):
        return float(amount * data.table[feature])
    data.memory[_FEATURES + feature] += amount
    return 0.0

"""A policy's values, estimated from pairs of farms that get the same jobs.

The two farms of a pair send one job to different servers, and then both follow the policy for a few
steps. Their difference in value just after that job must equal their difference in cost over those
steps, plus their difference in value at the end. Each such trial gives one noisy equation for the
weights of the features, and least-squares temporal differences (LSTD) solves them together. Taking
differences removes the mean cost, and most of the noise: a huge job arrives at both farms. In some
pairs one farm drops the job instead, which tells what more work in the whole farm is worth.

Between trials the farms follow the policy that is greedy for the estimate so far, and send bursts
of jobs to one server. The values are thus fitted in the uneven states that the next policy may
reach. Fitted only in the old policy's states, they can promise gains elsewhere that are not there.

Where a farm forgets slowly, the equations are nearly singular. Discounting the value at a trial's
end cures that, at the price of a bias. So they are solved for a few discounts, and short runs of
the greedy policies decide among those.
"""

from collections.abc import Callable

import numpy as np

from dispatch_baselines.numerical_iteration.farms import running_farms
from dispatch_baselines.numerical_iteration.features import KNOTS, FeatureValues
from dispatch_env import Policy, Workload
from dispatch_env.compiled_policy import CompiledPolicy
from dispatch_env.engine.api import NONE, Array
from dispatch_env.envs.stepping import REWARD
from dispatch_env.evaluation.measure import measure
from dispatch_env.evaluation.plan import Plan, plan_replay
from dispatch_env.policy import chosen_servers
from dispatch_env.scenario.distributions import Floats
from dispatch_env.workload import typical_service_time

_STEPS = 12  # in a trial, and between two trials
_MOST_PAIRS, _FEWEST_TRIALS = 256, 200
_ESTIMATES = 25  # how often the weights are solved for
_DROPPING = 0.25  # the probability that a trial drops a job
_NEW_TARGET = 0.5  # the probability that a pair's next burst goes to a server that is drawn anew
_SMOOTHING, _SHRINKING = 2.0, 0.002  # each is as strong as so many equations
_DISCOUNTS, _LEADERS_DISCOUNT = (1.0, 0.97, 0.9, 0.75), 0.95  # over a whole trial
_RUNS, _SHORTEST_RUN, _LONGEST_RUN = 8, 1000, 25_000  # that decide among the discounts
_HOPELESS = 1.5  # times the old policy's cost in those runs


class _Pairs:
    """Pairs of farms. Farm i and farm i + `count` are a pair."""

    def __init__(self, workload: Workload, count: int, seed: int) -> None:
        self._count, self._servers = count, workload.scenario.num_servers
        self._random = np.random.default_rng(seed)
        # Dropping one job of a whole batch would put the two farms out of step.
        self._dropping = _DROPPING * (not workload.scenario.arrivals.keeps_batches_whole)
        self._targets = self._random.integers(self._servers, size=count)
        self._farms = running_farms(workload, [seed + 1 + pair for pair in range(count)] * 2)

    def wander(self, leader: Policy) -> None:
        """Follow a policy, and perhaps end with a burst. Later pairs have those more often."""
        random, count = self._random, self._count
        drawn = random.integers(self._servers, size=count)
        self._targets = np.where(random.random(count) < _NEW_TARGET, drawn, self._targets)
        has_burst = random.random(count) < np.linspace(0, 1, count)
        lengths = np.tile(random.integers(_STEPS + 1, size=count) * has_burst, 2)
        for left in range(_STEPS, 0, -1):
            self._farms.step(
                np.where(lengths >= left, np.tile(self._targets, 2), self._ask(leader))
            )

    def trial(self, leader: Policy, policy: Policy, values: FeatureValues) -> tuple[Floats, ...]:
        """Return the differences in the first features, in the last ones, and in the costs."""
        servers, count = self._ask(leader), self._count
        shifts = self._random.integers(1, self._servers, size=count)
        servers[:count] = (servers[count:] + shifts) % self._servers
        servers[:count][self._random.random(count) < self._dropping] = NONE
        first_costs, first = values.describe(self._farms, servers)
        costs = self._step(servers) - first_costs * (servers != NONE)  # others may come with it
        for _ in range(_STEPS - 1):
            costs -= self._farms.step(self._ask(policy))[1][REWARD]
        last_costs, last = values.describe(self._farms, self._ask(policy))
        return tuple(each[:count] - each[count:] for each in (first, last, costs + last_costs))

    def _step(self, servers: Array) -> Floats:
        """Dispatch each farm's job, or drop it where the server is NONE, and return the costs."""
        farms, drops = self._farms, servers == NONE
        farms.process.resting[:] = drops
        costs = -farms.step(np.maximum(servers, 0))[1][REWARD]
        farms.process.resting[:] = ~drops
        costs -= farms.pass_over()[REWARD]
        farms.process.resting[:] = False
        return np.asarray(costs)

    def _ask(self, policy: Policy) -> Array:
        return np.array(chosen_servers(policy, self._farms.simulation), np.int64)


class _Equations:
    """The sums over all trials. A penalty makes a knot that is seldom met follow its neighbours."""

    def __init__(self, zeros: FeatureValues) -> None:
        steps = np.diff(np.eye(KNOTS), axis=0)
        penalty = _SMOOTHING * steps.T @ steps + _SHRINKING * np.eye(KNOTS)
        self._zeros, self._first = zeros, np.kron(np.eye(len(zeros.weights)), penalty)
        self._last, self._costs = np.zeros_like(self._first), np.zeros(len(self._first))

    def add(self, first: Floats, last: Floats, costs: Floats) -> None:
        """Add the equations of a trial. Each counts alike, however far apart its farms began."""
        weighted = first.T / (1 + np.square(first).sum(axis=1))
        self._first += weighted @ first
        self._last += weighted @ last
        self._costs += weighted @ costs

    def solve(self, discount: float) -> FeatureValues:
        """Return the values, if those at a trial's end count for so much."""
        weights = np.linalg.solve(self._first - discount * self._last, self._costs)
        return self._zeros._replace(weights=np.asarray(weights, float).reshape(-1, KNOTS))


def estimated_values(
    policy: Policy, workload: Workload, jobs: int, seed: int, report: Callable[[float], object]
) -> FeatureValues | None:
    """Return a policy's values, from about so many jobs in all farms together.

    It returns None if they give a far worse policy, which could take very long to measure.
    """
    zeros = FeatureValues.zeros(workload.scenario, typical_service_time(workload))
    count = int(np.clip(jobs // (4 * _STEPS * _FEWEST_TRIALS), 2, _MOST_PAIRS))
    pairs, trials = _Pairs(workload, count, seed), max(jobs // (4 * _STEPS * count * _ESTIMATES), 1)
    equations, leader = _Equations(zeros), policy
    for estimate in range(_ESTIMATES):
        for _ in range(trials):
            pairs.wander(leader)
            equations.add(*pairs.trial(leader, policy, zeros))
        leader = CompiledPolicy("greedy", equations.solve(_LEADERS_DISCOUNT).rule())
        report((estimate + 1) / _ESTIMATES)

    length = int(np.clip(jobs // (_RUNS * _ESTIMATES), _SHORTEST_RUN, _LONGEST_RUN))
    short = Plan(np.full((1, _RUNS), length), warmup=length // 4)
    plan = short if workload.trace is None else plan_replay(workload.trace)

    def cost(tried: Policy) -> float:
        return measure(workload, tried, plan, (seed, "choose a discount")).cost_per_job

    candidates = [equations.solve(discount) for discount in _DISCOUNTS]
    costs = [cost(CompiledPolicy("greedy", values.rule())) for values in candidates]
    return candidates[int(np.argmin(costs))] if min(costs) <= _HOPELESS * cost(policy) else None

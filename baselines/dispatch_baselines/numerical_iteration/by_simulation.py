"""A policy's values, estimated from pairs of farms that get the same jobs.

The two farms of a pair send one job to different servers, and then both follow the policy for a few
steps. Their difference in value just after that job must equal their difference in cost over those
steps, plus their difference in value at the end. Each such trial gives one noisy equation for the
weights of the features, and least-squares temporal differences (LSTD) solves them together. Taking
differences removes the mean cost, and most of the noise: a huge job arrives at both farms.

Between trials the farms follow the policy that is greedy for the estimate so far. The values are
thus fitted in the states that the next policy will reach. Fitted only in the old policy's states,
they can promise gains elsewhere that are not there, and the next policy is then often unstable.
"""

from collections.abc import Callable

import numpy as np

from dispatch_baselines.numerical_iteration.farms import running_farms
from dispatch_baselines.numerical_iteration.features import KNOTS, FeatureValues
from dispatch_env import Policy, Workload
from dispatch_env.compiled_policy import CompiledPolicy
from dispatch_env.engine.api import Array
from dispatch_env.envs.stepping import REWARD
from dispatch_env.policy import chosen_servers
from dispatch_env.scenario.distributions import Floats
from dispatch_env.workload import typical_service_time

_STEPS = 12  # in a trial, and between two trials
_MOST_PAIRS, _FEWEST_TRIALS = 256, 200
_ESTIMATES = 25  # how often the weights are solved for
_BURSTING, _LONGEST_BURST = 0.25, 6  # some pairs first send a few jobs to one random server
_SMOOTHING, _SHRINKING = 10.0, 0.01  # each is as strong as so many equations


class _Pairs:
    """Pairs of farms. Farm i and farm i + `count` are a pair."""

    def __init__(self, workload: Workload, count: int, seed: int) -> None:
        self._count, self._servers = count, workload.scenario.num_servers
        self._random = np.random.default_rng(seed)
        self._farms = running_farms(workload, [seed + 1 + pair for pair in range(count)] * 2)

    def wander(self, leader: Policy) -> None:
        """Follow a policy for some steps, with a burst at the end in some pairs."""
        random, count = self._random, self._count
        targets = np.tile(random.integers(self._servers, size=count), 2)
        lengths = random.integers(_LONGEST_BURST + 1, size=count) * (
            random.random(count) < _BURSTING
        )
        for left in range(_STEPS, 0, -1):
            self._farms.step(np.where(np.tile(lengths, 2) >= left, targets, self._ask(leader)))

    def trial(self, leader: Policy, policy: Policy, values: FeatureValues) -> tuple[Floats, ...]:
        """Return the differences in the first features, in the last ones, and in the costs."""
        servers, count = self._ask(leader), self._count
        shifts = self._random.integers(1, self._servers, size=count)
        servers[:count] = (servers[count:] + shifts) % self._servers
        first = values.describe(self._farms, servers)[1]
        self._farms.step(servers)
        costs = -sum(self._farms.step(self._ask(policy))[1][REWARD] for _ in range(_STEPS - 1))
        last_costs, last = values.describe(self._farms, self._ask(policy))
        return tuple(each[:count] - each[count:] for each in (first, last, costs + last_costs))

    def _ask(self, policy: Policy) -> Array:
        return np.array(chosen_servers(policy, self._farms.simulation), np.int64)


def estimated_values(
    policy: Policy, workload: Workload, jobs: int, seed: int, report: Callable[[float], object]
) -> FeatureValues:
    """Return a policy's values, from about so many jobs in all farms together."""
    values = FeatureValues.zeros(workload.scenario, typical_service_time(workload))
    count = int(np.clip(jobs // (4 * _STEPS * _FEWEST_TRIALS), 1, _MOST_PAIRS))
    pairs, trials = _Pairs(workload, count, seed), max(jobs // (4 * _STEPS * count * _ESTIMATES), 1)
    matrix, vector, leader = _penalty(len(values.weights)), np.zeros(values.weights.size), policy
    for estimate in range(_ESTIMATES):
        for _ in range(trials):
            pairs.wander(leader)
            first, last, costs = pairs.trial(leader, policy, values)
            # Each equation counts alike, however far apart its farms began.
            weighted = first.T / (1 + np.square(first).sum(axis=1))
            matrix += weighted @ (first - last)
            vector += weighted @ costs
        weights = np.linalg.solve(matrix, vector).reshape(-1, KNOTS)
        values = values._replace(weights=np.asarray(weights, float))
        leader = CompiledPolicy("greedy", values.rule())
        report((estimate + 1) / _ESTIMATES)
    return values


def _penalty(curves: int) -> Floats:
    """Return the matrix that makes a knot which is seldom reached follow its neighbours."""
    steps = np.diff(np.eye(KNOTS), axis=0)
    of_a_curve = _SMOOTHING * steps.T @ steps + _SHRINKING * np.eye(KNOTS)
    return np.asarray(np.kron(np.eye(curves), of_a_curve), float)

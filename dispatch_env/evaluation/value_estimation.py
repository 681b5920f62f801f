"""`estimate_value`: a policy's value function, estimated from pairs of runs on the same jobs."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from dispatch_env.common.seeds import derive_seed
from dispatch_env.compiled_policy import simulated_workload
from dispatch_env.engine.compiling.record import Array
from dispatch_env.envs import stepping
from dispatch_env.envs.episodes import Episodes
from dispatch_env.envs.initial_state import read_initial_state
from dispatch_env.errors import InputError, NotApplicableError, whole_number
from dispatch_env.evaluation.measure import PolicyLike
from dispatch_env.evaluation.result import half_width
from dispatch_env.information import has_old_view, uses_estimates
from dispatch_env.policy import ObservationPolicy, Policy, as_policy
from dispatch_env.scenario.loading import ScenarioLike
from dispatch_env.workload import Workload, is_overloaded, load_workload

_QUEUES_AT_ONCE, _PAIRS_PER_LANE = 4096, 32


@dataclass(frozen=True)
class Estimate:
    """What `estimate_value` returns: an estimate of the relative value v(z) − v(0) of a state z.

    Attributes:
        value: The mean difference in cost.
        ci95: The half-width of its 95% interval.
        standard_error: Its standard error.
        pairs: The number of pairs of runs.

    Example:
        >>> from dispatch_baselines import make_policy
        >>> from dispatch_env import estimate_value
        >>> policy = make_policy("lwl", "two-servers")
        >>> estimate = estimate_value("two-servers", policy, backlogs=[2.0, 0.5], pairs=200)
        >>> estimate.pairs, round(estimate.ci95 / estimate.standard_error)
        (200, 2)
    """

    value: float
    ci95: float
    standard_error: float
    pairs: int


def estimate_value(
    scenario: ScenarioLike,
    policy: PolicyLike,
    *,
    queues: Any = None,
    backlogs: Any = None,
    setups: Any = None,
    pairs: int = 100_000,
    seed: int = 0,
    max_jobs: int = 1_000_000,
) -> Estimate:
    """Estimate v(z) − v(0): how much more a policy pays in all from a state z than from empty.

    Each pair of runs starts the farm from the two states and gives both the same jobs, until they
    are in the same state. The mean difference in their costs is returned as an `Estimate`.

    The jobs of z pay their holding costs from time 0 on, and count as having paid for all else. In
    state 0, every server that can be off is off. No job arrives at time 0.

    Args:
        scenario: A name, a TOML file, a dict or a `Scenario`.
        policy: A policy of any kind that `evaluate` takes.
        queues: State z, as for the env's `reset`: for each server, its jobs in order of arrival.
        backlogs: State z as one job for each server, in place of `queues`.
        setups: The setup time that each server has left in z, before that work.
        pairs: The number of pairs.
        seed: Picks the jobs.
        max_jobs: How many jobs one pair may take to meet, before this gives up.

    Example:
        >>> from dispatch_baselines import make_policy
        >>> from dispatch_env import estimate_value
        >>> policy = make_policy("lwl", "two-servers")
        >>> short, long = (
        ...     estimate_value("two-servers", policy, backlogs=[backlog, 0], pairs=200)
        ...     for backlog in (1.0, 10.0)
        ... )
        >>> 0 < short.value < long.value
        True
    """
    policy = as_policy(policy)
    workload = simulated_workload(policy, load_workload(scenario))
    scenario = workload.scenario
    pairs, max_jobs = whole_number("pairs", pairs, 2), whole_number("max_jobs", max_jobs, 1)
    given = {"queues": queues, "backlogs": backlogs, "setups": setups}
    state = {key: value for key, value in given.items() if value is not None}
    if not state:
        raise InputError("give the state z as queues or backlogs, such as backlogs=[2.0, 0.5].")
    if is_overloaded(workload):
        raise NotApplicableError(
            f"a farm at load {scenario.load:.4g} has no value function. Lower it to below 1."
        )
    uncovered = {
        "batches": scenario.arrivals.batch,
        "breakdowns": scenario.has_breakdowns,
        "an arrival rate that varies": scenario.arrivals.varies,
        "managed servers": scenario.num_managed,
        "a query": scenario.dispatcher.query,
        "the memory of a dispatcher that sees nothing": not scenario.sees_queues,
        "estimates": uses_estimates(scenario),
        "an old view": has_old_view(scenario),
    }
    for feature in filter(uncovered.get, uncovered):
        raise NotApplicableError(
            f"a state z is the jobs at the servers, and has no place for {feature}. "
            "Use evaluate for this scenario."
        )
    if isinstance(policy, ObservationPolicy) and policy._remembers(scenario):
        raise NotApplicableError(
            f"a state z has no place for what {policy.name} remembers of earlier observations. "
            "Use evaluate for this policy."
        )
    lanes = max(min(_QUEUES_AT_ONCE // scenario.num_servers, pairs // _PAIRS_PER_LANE), 1)
    seed = derive_seed(seed, "estimate_value")
    runs = [_Runs(workload, policy, start, lanes, seed) for start in (state, None)]
    quotas = pairs // lanes + (np.arange(lanes) < pairs % lanes)
    samples = _differences(runs[0], runs[1], quotas, max_jobs)
    error = float(samples.std(ddof=1)) / math.sqrt(pairs)
    return Estimate(float(samples.mean()), half_width(samples.tolist()), error, pairs)


class _Runs:
    """The runs that start from one of the two states, one in each lane."""

    def __init__(
        self, workload: Workload, policy: Policy, state: Any, lanes: int, seed: int
    ) -> None:
        self.episodes = Episodes(workload, lanes, reward="accrued", observes=False)
        self.simulation = simulation = self.episodes.simulation
        self.start = read_initial_state(state, simulation)
        self.choose = policy._chooser(simulation)
        for lane in range(lanes):
            simulation.seed(lane, np.random.default_rng(seed + lane))

    def restart(self, lanes: Array) -> Array:
        """Begin anew in the lanes of a mask, and return the costs until their first arrivals."""
        self.episodes.begin(np.flatnonzero(lanes), self.start)
        self.episodes.process.resting[:] = ~lanes
        return np.asarray(-self.episodes.pass_over()[stepping.REWARD])

    def step(self, lanes: Array) -> tuple[Array, Array]:
        """Dispatch a job in the lanes of a mask. Return the servers and the costs."""
        self.episodes.process.resting[:] = ~lanes
        servers = np.ascontiguousarray(self.choose())
        return servers, -self.episodes.step(servers)[1][stepping.REWARD]

    def times_empty(self) -> Array:
        """Return how long each server has been empty, up to its timeout; or NaN if it has jobs."""
        farms = self.simulation.farms
        empty_for = farms.jobs["arrival"][:, None] - farms.queues["empty_at"]
        return np.where(empty_for >= 0, np.minimum(empty_for, farms.servers["timeout"]), np.nan)


def _differences(first: _Runs, second: _Runs, quotas: Array, max_jobs: int) -> Array:
    """Return the difference in cost of each pair. Each lane runs a fixed number of pairs.

    Running each lane for a fixed time instead would favour the pairs that meet soon.
    """
    samples, left, running = [], quotas.copy(), np.zeros(len(quotas), bool)
    difference = np.zeros(len(quotas))
    alike = np.zeros(first.simulation.farms.queues.shape, bool)  # each server, in the two runs
    while left.any():
        if (fresh := ~running & (left > 0)).any():
            difference[fresh] = (first.restart(fresh) - second.restart(fresh))[fresh]
            alike[fresh], running[fresh] = False, True
            alike |= first.times_empty() == second.times_empty()
        (ours, cost), (theirs, other_cost) = first.step(running), second.step(running)
        difference += cost - other_cost
        parted = np.flatnonzero(ours != theirs)
        alike[parted, ours[parted]] = alike[parted, theirs[parted]] = False
        alike |= first.times_empty() == second.times_empty()
        met = running & alike.all(axis=1) & first.simulation.remembers_as(second.simulation)
        samples.append(difference[met])
        running &= ~met
        left -= met
        if first.simulation.farms.jobs["index"].max() > max_jobs:
            raise NotApplicableError(
                f"a pair of runs had not met after {max_jobs:,} jobs, so the policy may be "
                "unstable. Lower the load, or raise max_jobs."
            )
    return np.concatenate(samples)

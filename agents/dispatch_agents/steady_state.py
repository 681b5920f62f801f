"""What a farm looks like once it has warmed up, which is where training starts its episodes."""

import numpy as np

from dispatch_baselines import make_policy
from dispatch_env import Scenario, Trace, simulate
from dispatch_env.engine.record import Array
from dispatch_env.evaluation.plan import settling_jobs

_STATES = 4096
_FEWEST_JOBS, _MOST_JOBS = 100_000, 1_000_000


def steady_backlogs(scenario: Scenario, trace: Trace | None, seed: int) -> Array:
    """Return backlogs that arriving jobs find under least-work-left, a row for each job.

    An episode that began empty would spend its first (1 − ρ)⁻² or so steps with short queues, and
    at high load an agent would seldom see the long ones that it is going to meet.
    """
    policy = make_policy("lwl", scenario)
    if trace is not None:
        warmup, records = 0, simulate(scenario, policy, trace=trace, seed=seed)
    elif scenario.load >= 1:
        return np.zeros((1, scenario.num_servers))  # there is no steady state
    else:
        warmup = min(settling_jobs(scenario), _MOST_JOBS)
        jobs = warmup + int(np.clip(20 * warmup, _FEWEST_JOBS, _MOST_JOBS))
        records = simulate(scenario, policy, jobs=jobs, seed=seed)
    sampled = np.linspace(warmup, len(records) - 1, _STATES).astype(int)
    backlogs = np.zeros((_STATES, scenario.num_servers))
    for server in range(scenario.num_servers):
        own = np.flatnonzero(records["server"] == server)
        empty_at = np.concatenate([[0.0], records["departure"][own]])[np.searchsorted(own, sampled)]
        backlogs[:, server] = np.maximum(empty_at - records["arrival"][sampled], 0.0)
    return backlogs

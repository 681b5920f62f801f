"""The description by which a sweep's folder tells its own experiment from any other.

Traces and policies appear in it as digests. Stored folders hold these, so they must never change.
"""

import hashlib
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from dispatch_env import ObservationPolicy, Policy, Scenario, Trace
from dispatch_env.compiled_policy import CompiledPolicy
from dispatch_env.policy import source_of
from dispatch_experiments.sweeps.cells import Shared
from dispatch_experiments.sweeps.folder import described
from dispatch_experiments.sweeps.grid import Point
from dispatch_experiments.sweeps.pickling import code_and_state


def describe_experiment(
    scenario: Scenario, points: Sequence[Point], seeds: list[int], names: list[str], shared: Shared
) -> tuple[dict[str, Any], bool]:
    """Return all that decides a sweep's figures as JSON values, and whether that is complete.

    It is incomplete if a policy has a user's code, which may read files that are unknown here.
    """
    first, digests, is_complete = points[0].workload(shared.fit_trace).scenario, {}, True
    for name, policy in shared.policies.items():
        digests[name], is_whole = _policy_digest(policy, first)
        is_complete &= is_whole
    experiment = {
        "scenario": described(scenario),
        "points": [point.settings | {"load": point.load} for point in points],
        "policies": [[name, digests.get(name)] for name in names],
        "seeds": seeds,
        "trace": [trace_digest(shared.trace), trace_digest(shared.fit_trace)],
    }
    return experiment | shared.length._asdict(), is_complete


def trace_digest(trace: Trace | None) -> str | None:
    """Return a digest of all that a trace says about its jobs."""
    if trace is None:
        return None
    columns = (trace.arrivals, trace.sizes, trace.classes, trace.holding_costs, trace.deadlines)
    return _digest([*columns, np.array(trace.class_names)])


def _policy_digest(policy: Policy, scenario: Scenario) -> tuple[str | None, bool]:
    """Return a policy's digest, and whether that covers all that the policy does.

    A bare function or model has none, so it is known only by its name.
    """
    source = source_of(policy)
    if isinstance(policy, CompiledPolicy) and (arrays := policy.fingerprint(scenario)):
        return _digest(arrays), source is None or source.is_whole
    if source is not None:
        return source.digest, source.is_whole
    content = not isinstance(policy, CompiledPolicy | ObservationPolicy) and code_and_state(policy)
    return hashlib.sha256(content).hexdigest() if content else None, False


def _digest(arrays: Iterable[np.ndarray | None]) -> str:
    digest = hashlib.sha256()
    for array in arrays:
        digest.update(b"|" if array is None else np.ascontiguousarray(array).tobytes())
    return digest.hexdigest()

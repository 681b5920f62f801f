"""The description by which a sweep's folder tells its own experiment from any other.

Traces, policies and autoscalers appear in it as digests. Stored folders hold these, so they must
never change.
"""

import hashlib
import sys
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from dispatch_agents.user_files.python_files import expanded
from dispatch_agents.user_files.specs import names_user_file
from dispatch_env import Autoscaler, ObservationPolicy, Policy, Scenario, Trace
from dispatch_env.common.files import read_bytes
from dispatch_env.compiled_policy import CompiledPolicy
from dispatch_env.engine.api import CompiledAutoscaler
from dispatch_env.policy import source_of
from dispatch_experiments.sweeps.cells import Shared
from dispatch_experiments.sweeps.folder import described
from dispatch_experiments.sweeps.grid import Point
from dispatch_experiments.sweeps.pickling import code_and_state


def describe_experiment(
    scenario: Scenario, points: Sequence[Point], seeds: list[int], shared: Shared
) -> tuple[dict[str, Any], bool]:
    """Return all that decides a sweep's figures as JSON values, and whether that is complete.

    It is incomplete if a user's code is run, since that may read files that are unknown here.
    """
    first, digests, is_complete = points[0].workload(shared.fit_trace).scenario, {}, True
    for name, policy in shared.policies.objects.items():
        digests[name], is_whole = _policy_digest(policy, first)
        is_complete &= is_whole
    experiment: dict[str, Any] = {
        "scenario": described(scenario),
        "points": [point.settings | {"load": point.load} for point in points],
        "policies": [[name, digests.get(name)] for name in shared.policies.names],
        "seeds": seeds,
        "trace": [trace_digest(shared.trace), trace_digest(shared.fit_trace)],
    }
    # These two keys are left out where they are unused, as they are in the earlier releases.
    if names := shared.autoscalers.names:
        known = {
            name: _autoscaler_digest(name, x) for name, x in shared.autoscalers.objects.items()
        }
        experiment["autoscalers"] = [[name, known.get(name, [None])[0]] for name in names]
        is_complete &= all(is_whole for _, is_whole in known.values())
    if shared.slo is not None:
        experiment["slo"] = shared.slo
    return experiment | shared.length._asdict(), is_complete


def trace_digest(trace: Trace | None) -> str | None:
    """Return a digest of all that a trace says about its jobs."""
    if trace is None:
        return None
    columns = (trace.arrivals, trace.sizes, trace.classes, trace.holding_costs, trace.deadlines)
    estimates = [] if trace.estimates is None else [trace.estimates]  # none keeps stored digests
    return _digest([*columns, np.array(trace.class_names), *estimates])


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


def _autoscaler_digest(name: str, autoscaler: Autoscaler) -> tuple[str | None, bool]:
    """Do the same for an autoscaler. A user's is known by its file, its code and its attributes."""
    code = _file_of(name)
    if isinstance(autoscaler, CompiledAutoscaler):
        rule, is_shipped = autoscaler.rule, autoscaler.rule.choose.is_shipped
        if is_shipped or code:
            arrays = [*rule.parameters, rule.table, np.array(autoscaler.foresight)]
            return _digest([*arrays, np.frombuffer(code, np.uint8)]), is_shipped
    content = code + (code_and_state(autoscaler) or b"")
    return hashlib.sha256(content).hexdigest() if content else None, False


def _file_of(spec: str) -> bytes:
    """Return the code of the file or module that a `python:` spec has loaded, if it is one."""
    place = spec.partition(":")[2].rpartition(":")[0].strip() * names_user_file(spec)
    path = expanded(getattr(sys.modules.get(place), "__file__", None) or place)
    return read_bytes(path) if path.is_file() else b""


def _digest(arrays: Iterable[np.ndarray | None]) -> str:
    digest = hashlib.sha256()
    for array in arrays:
        digest.update(b"|" if array is None else np.ascontiguousarray(array).tobytes())
    return digest.hexdigest()

"""Turning what a user passes as `autoscaler=`, or as the `policy=` under one, into an object.

Either may be a spec such as "hpa", since `gym.make` is mostly given plain values. The baselines and
the agents are in packages above this one, so their loaders are found by name when a spec needs
them, as Gymnasium finds an env by its entry point.
"""

import copy
import os
import pkgutil
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

from dispatch_env.autoscaler import Autoscaler, FunctionAutoscaler, Metrics, require_managed
from dispatch_env.errors import InputError, shown
from dispatch_env.scenario.model import Scenario
from dispatch_env.workload import Workload

AutoscalerLike = Autoscaler | Callable[[Metrics], int] | str | os.PathLike[str]


def usual_policy(scenario: Scenario) -> str:
    """Return the spec of the policy that dispatches under an autoscaler, unless one is given."""
    return "lwl" if scenario.sees_sizes else "jsq" if scenario.sees_queues else "rr"


def policy_named(spec: str, workload: Workload) -> Any:
    """Return the policy that a spec names."""
    load = pkgutil.resolve_name("dispatch_agents:load_policy")
    return load(spec, workload.scenario, trace=workload.trace)


def with_autoscaler(workload: Workload, given: Any, policy: Any = None) -> Workload:
    """Return a workload under an autoscaler. What a spec leaves open is tuned under the policy."""
    if given is None:
        return workload
    scenario = workload.scenario
    require_managed(scenario)
    if isinstance(given, str | os.PathLike):
        load = pkgutil.resolve_name("dispatch_agents:load_autoscaler")
        spec = os.fspath(given)
        given = load(spec, scenario, policy=policy, trace=workload.trace, slo=workload.slo)
    autoscaler = as_autoscaler(given)
    autoscaler.check(scenario)
    return replace(workload, autoscaler=autoscaler)


def autoscalers_told_apart(given: Iterable[Any]) -> list[Any]:
    """Return autoscalers and specs, with a number added to each name that several objects share."""
    found = [a if isinstance(a, str | os.PathLike | None) else as_autoscaler(a) for a in given]
    names = [each.name if isinstance(each, Autoscaler) else None for each in found]
    for place, name in enumerate(names):
        if name is not None and names.count(name) > 1:
            found[place] = copy.copy(found[place])
            vars(found[place])["name"] = f"{name} #{names[: place + 1].count(name)}"
    return found


def as_autoscaler(given: Any) -> Autoscaler:
    """Return an autoscaler as it is, and a function of the `Metrics` wrapped as one."""
    if isinstance(given, Autoscaler):
        return given
    if isinstance(given, type):
        raise InputError(f"{given.__name__} is a class. Pass an object: {given.__name__}().")
    if hasattr(given, "predict") and not hasattr(given, "decide"):  # a dispatcher has both
        raise InputError(
            "a model scales by the observations of the env that it was trained on. "
            "Pass ObservationAutoscaler(model, env)."
        )
    if not callable(given):
        raise InputError(
            f'{shown(given)} is no autoscaler. Pass a spec such as "hpa" or "fixed:n=18", an '
            "Autoscaler, or a function from its Metrics to a number of servers."
        )
    return FunctionAutoscaler(given)

"""A sweep's policies, autoscalers and cells, which are all checked before any cell runs."""

import itertools
import os
from collections.abc import Callable, Sequence
from typing import Any

from dispatch_agents import load_autoscaler, load_policy
from dispatch_agents.loading import is_saved
from dispatch_baselines import autoscaler_names
from dispatch_baselines.defaults import default_specs
from dispatch_env import Autoscaler, InputError, Policy, Trace, Workload
from dispatch_env.autoscaler import require_managed
from dispatch_env.errors import listed
from dispatch_env.lookup import as_autoscaler
from dispatch_env.policy import as_policy, told_apart
from dispatch_env.workload import load_workload, model_of
from dispatch_experiments.sweeps.baselines import check_baseline_autoscaler, is_baseline_autoscaler
from dispatch_experiments.sweeps.cells import Cell, Shared, policy_at
from dispatch_experiments.sweeps.grid import Point, check_cell_count
from dispatch_experiments.sweeps.information import along_refresh, refuse_unused_factor
from dispatch_experiments.sweeps.roster import BASELINES, Roster


def build_policies(given: Any, workload: Workload) -> Roster[Policy]:
    """Return the policies that a user gave. A baseline stays a name."""
    given, names, policies = listed("policies", given), [], dict[str, Policy]()
    objects = iter(told_apart(as_policy(each) for each in given if not isinstance(each, str)))
    for name in given:
        if not isinstance(name, str):
            policy = next(objects)
            if policies.setdefault(name := policy.name, policy) is not policy:
                raise InputError(f"two policies are called {name!r}. Give each its own name.")
        elif name != BASELINES and is_saved(name):
            policies[name] = load_policy(name, workload.scenario, trace=workload.trace)
        names.append(name)
    return Roster.of(names, policies)


def build_autoscalers(
    given: Any, points: Sequence[Point], fit_trace: Trace | None, slo: str | None
) -> Roster[Autoscaler]:
    """Do the same for the autoscalers. The default is the baselines, where servers are managed."""
    if given is None:
        return Roster([BASELINES] * any(point.scenario.num_managed for point in points), {}, {})
    for point in points:
        require_managed(point.scenario)
    names, autoscalers, first = [], dict[str, Autoscaler](), points[0].workload(fit_trace)
    for each in listed("autoscaler", given):
        if isinstance(each, str | os.PathLike):
            name = os.fspath(each)
            if name != BASELINES and not is_baseline_autoscaler(name):
                loaded = load_autoscaler(name, first.scenario, trace=first.trace, slo=slo)
                autoscalers[name] = loaded
        else:
            autoscaler = as_autoscaler(each)
            autoscalers[name := autoscaler.name] = autoscaler
        if name in names:
            raise InputError(
                f"two autoscalers are called {name!r}. Give each its own name attribute."
            )
        names.append(name)
    return Roster.of(names, autoscalers)


def plan_cells(
    points: Sequence[Point], seeds: Sequence[int], shared: Shared, on_skip: Callable[[str], object]
) -> list[Cell]:
    """Return the cells, with those of one point and seed next to each other."""
    policies, cells = shared.policies, []
    crossed = len(shared.autoscalers.expanded(list(autoscaler_names()))) or 1
    check_cell_count(len(points) * len(seeds) * len(policies.names) * crossed)
    refuse_unused_factor(points[0].settings, shared.trace)
    for point, defaults in zip(points, _defaults_at(points, shared, on_skip), strict=True):
        fitted = _fitted_at(point, shared)
        autoscalers = _autoscalers_at(fitted, shared.autoscalers) or [None]
        cells += [
            Cell(point, spec, seed, spec not in policies.names, autoscaler)
            for seed, spec, autoscaler in itertools.product(
                seeds, policies.expanded(defaults), autoscalers
            )
        ]
        for policy in policies.objects.values():
            policy.check(fitted)
    # A bad spec shows at once, unless it is bad only at a point in the middle.
    for point in (points[0], points[-1]):
        for spec in policies.baseline_specs():
            policy_at(point, spec, shared)
    return cells


def _fitted_at(point: Point, shared: Shared) -> Workload:
    """Return the workload that baselines are fitted on, with the trace's own costs."""
    fitted = point.workload(shared.fit_trace)
    return load_workload(fitted.scenario, fitted.trace)


def _defaults_at(
    points: Sequence[Point], shared: Shared, on_skip: Callable[[str], object]
) -> list[list[str]]:
    """Return each point's default baselines, if those are asked for."""
    if BASELINES not in shared.policies.names:
        return [[] for _ in points]
    own = [default_specs(model_of(_fitted_at(point, shared)), on_skip) for point in points]
    return along_refresh([point.settings | {"load": point.load} for point in points], own)


def _autoscalers_at(fitted: Workload, autoscalers: Roster[Autoscaler]) -> list[str | None]:
    """Return the names of the autoscalers to run at a point, having checked that they can."""
    if not fitted.scenario.num_managed:
        return []
    for autoscaler in autoscalers.objects.values():
        autoscaler.check(fitted.scenario)
    if specs := autoscalers.baseline_specs():
        model = model_of(fitted)
        for spec in specs:
            check_baseline_autoscaler(spec, model)
    return [*autoscalers.expanded(list(autoscaler_names()))]

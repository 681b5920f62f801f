"""The policies and the cells of a sweep, which are checked before any cell runs."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from dispatch_agents import load_policy
from dispatch_agents.loading import is_saved
from dispatch_baselines.defaults import default_specs
from dispatch_env import InputError, Policy, Trace, Workload
from dispatch_env.errors import listed
from dispatch_env.policy import as_policy, told_apart
from dispatch_env.workload import load_workload, model_of
from dispatch_experiments.sweeps.cells import Cell, baseline
from dispatch_experiments.sweeps.grid import Point, check_cell_count

BASELINES = "baselines"


def build_policies(given: Any, workload: Workload) -> tuple[list[str], dict[str, Policy]]:
    """Return the names of the policies that a user gave, and the policies that are no baselines.

    A baseline stays a name here, since it is set up anew at each point.
    """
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
    return names, policies


def plan_cells(
    points: Sequence[Point],
    seeds: Sequence[int],
    names: Sequence[str],
    policies: Mapping[str, Policy],
    fit_trace: Trace | None,
    on_skip: Callable[[str], object],
) -> list[Cell]:
    """Return the cells, with those of one point and seed next to each other."""
    check_cell_count(len(points) * len(seeds) * len(names))
    cells = []
    for point in points:
        fitted = point.workload(fit_trace)
        fitted = load_workload(fitted.scenario, fitted.trace)  # with the trace's own costs
        defaults = default_specs(model_of(fitted), on_skip) if BASELINES in names else []
        specs = dict.fromkeys(s for n in names for s in (defaults if n == BASELINES else [n]))
        cells += [Cell(point, spec, seed, spec not in names) for seed in seeds for spec in specs]
        for policy in policies.values():
            policy.check(fitted)
    # A bad spec shows at once, unless it is bad only at a point in the middle.
    for point in (points[0], points[-1]):
        for spec in names:
            if spec != BASELINES and spec not in policies:
                baseline(spec, point.scenario, point.load, fit_trace)
    return cells

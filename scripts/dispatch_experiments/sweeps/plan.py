"""The cells of a comparison, checked before any of them runs."""

import hashlib
import itertools
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from dispatch_agents import load_policy
from dispatch_agents.loading import is_saved
from dispatch_baselines.defaults import default_specs
from dispatch_env import InputError, Policy, Scenario, Trace, Workload
from dispatch_env.compiled_policy import CompiledPolicy
from dispatch_env.errors import finite_number, listed, whole_number
from dispatch_env.policy import as_policy, source_of, told_apart
from dispatch_env.workload import load_workload, model_of
from dispatch_experiments.sweeps.cells import Cell, Point, Shared, policy_of
from dispatch_experiments.sweeps.fields import full_path, with_fields
from dispatch_experiments.sweeps.folder import described
from dispatch_experiments.sweeps.pickling import template

BASELINES = "baselines"
MOST_CELLS = 1_000_000


@dataclass(frozen=True)
class Plan:
    """A sweep's cells, with those of one point and seed next to each other.

    Attributes:
        experiment: All that decides the figures, as JSON values.
        is_recognisable: Whether that tells this sweep from any other. It knows a user's own
            functions and models only by their names, or by the file that a spec names.
    """

    scenario: Scenario
    cells: list[Cell]
    common: Shared
    experiment: dict[str, Any]
    is_recognisable: bool


def points_of(scenario: Scenario, loads: Any, vary: Mapping[str, Any] | None) -> list[Point]:
    """Return every combination of the fields' values and the loads."""
    fields = {full_path(field): listed(field, values) for field, values in (vary or {}).items()}
    if len(fields) < len(vary or {}):
        raise InputError("a field is varied twice. Give all its values at once.")
    loads = [None] if loads is None else [finite_number("load", x) for x in listed("loads", loads)]
    if loads != [None] and fields.keys() & {"arrivals.rate", "arrivals.load"}:
        raise InputError(
            "the loads would undo the arrivals that are varied. Give one or the other."
        )
    _check_count(
        len(loads) * int(np.prod([len(values) for values in fields.values()], dtype=float))
    )
    combinations = (
        dict(zip(fields, each, strict=True)) for each in itertools.product(*fields.values())
    )
    farms = ((with_fields(scenario, settings), settings) for settings in combinations)
    return [Point(farm, load, settings) for farm, settings in farms for load in loads]


def plan_sweep(
    scenario: Scenario,
    points: Sequence[Point],
    policies: Any,
    seeds: Any,
    common: Shared,
    on_skip: Callable[[str], object],
) -> Plan:
    """Return the cells, and put the policies that are no baseline's spec into `common`."""
    seeds = [whole_number("seed", seed, 0) for seed in listed("seeds", seeds)]
    at_first = Workload(points[0].farm, common.fit_trace).at_load(points[0].load)
    first, fitted = at_first.scenario, at_first.trace
    given, names = listed("policies", policies), []
    objects = iter(told_apart(as_policy(each) for each in given if not isinstance(each, str)))
    for policy in given:
        if not isinstance(policy, str):
            policy = next(objects)
            if common.policies.setdefault(policy.name, policy) is not policy:
                raise InputError(
                    f"two policies are called {policy.name!r}. Give each its own name."
                )
        elif policy != BASELINES and is_saved(policy):
            common.policies[policy] = load_policy(policy, first, trace=fitted)
        names.append(policy if isinstance(policy, str) else policy.name)
    _check_count(len(points) * len(seeds) * len(names))
    cells = []
    for point in points:
        workload = Workload(point.farm, common.fit_trace).at_load(point.load)
        workload = load_workload(workload.scenario, workload.trace)
        defaults = default_specs(model_of(workload), on_skip) if BASELINES in names else []
        specs = dict.fromkeys(
            s for name in names for s in (defaults if name == BASELINES else [name])
        )
        cells += [Cell(point, spec, seed, spec not in names) for seed in seeds for spec in specs]
        for policy in common.policies.values():
            policy.check(workload)
    for cell in cells:  # a mistake shows at once, unless only a point in the middle has it
        if not cell.is_optional and cell.seed == seeds[0] and cell.point in (points[0], points[-1]):
            policy_of(cell, common)
    for name, policy in common.policies.items():
        if not isinstance(policy, CompiledPolicy) and (pickled := template(policy)):
            common.templates[name] = pickled
    digests = {name: _digest_of(policy, first) for name, policy in common.policies.items()}
    experiment = {
        "scenario": described(scenario),
        "points": [point.settings | {"load": point.load} for point in points],
        "policies": [[name, digests.get(name)] for name in names],
        "seeds": seeds,
        "trace": [digest_of_trace(each) for each in (common.trace, common.fit_trace)],
        **{key: getattr(common, key) for key in ("jobs", "warmup", "precision", "max_jobs")},
    }
    are_whole = all(
        source.is_whole for source in map(source_of, common.policies.values()) if source
    )
    return Plan(scenario, cells, common, experiment, are_whole and all(digests.values()))


def _check_count(cells: int) -> None:
    if cells > MOST_CELLS:
        raise InputError(
            f"{cells:,} cells are more than the limit of {MOST_CELLS:,}. Sweep fewer values."
        )


def digest_of_trace(trace: Trace | None) -> str | None:
    """Return a fingerprint of all that a trace says about its jobs."""
    if trace is None:
        return None
    columns = (trace.arrivals, trace.sizes, trace.classes, trace.holding_costs, trace.deadlines)
    return _digest([*columns, np.array(trace.class_names)])


def _digest_of(policy: Policy, scenario: Scenario) -> str | None:
    arrays = policy.fingerprint(scenario) if isinstance(policy, CompiledPolicy) else None
    if arrays is None:
        return source.digest if (source := source_of(policy)) else None
    return _digest(arrays)


def _digest(arrays: Iterable[np.ndarray | None]) -> str:
    digest = hashlib.sha256()
    for array in arrays:
        digest.update(b"|" if array is None else np.ascontiguousarray(array).tobytes())
    return digest.hexdigest()

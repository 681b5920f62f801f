"""A cell: one policy on one workload with one seed. It gives the same result wherever it runs."""

import functools
import math
import pickle
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from dispatch_baselines import make_policy
from dispatch_env import NotApplicableError, Policy, Result, Scenario, Trace, Workload, evaluate
from dispatch_env.evaluation.progress import OnProgress

_LARGEST_STEP = 16  # by which the jobs may grow at once, since a short run misjudges its spread


@dataclass(frozen=True, eq=False)
class Point:
    """A workload of a sweep.

    Attributes:
        farm: The scenario with the `settings`, before any change of load.
        load: Another load, if one was given.
        settings: The fields that the sweep varies, by their paths.
    """

    farm: Scenario
    load: float | None
    settings: dict[str, Any]


@dataclass(frozen=True, eq=False)
class Shared:
    """What all the cells of a sweep share, and so is sent to each worker once.

    Attributes:
        policies: By name, those that are no baseline's spec.
        templates: Pickles of the user's functions and models among those, for each cell to copy.
    """

    trace: Trace | None
    fit_trace: Trace | None
    policies: dict[str, Policy]
    jobs: int | None
    warmup: int | None
    precision: float | None
    max_jobs: int
    templates: dict[str, bytes] = field(default_factory=dict)


class Cell(NamedTuple):
    """One run. An optional one is left out where its policy does not apply."""

    point: Point
    policy: str
    seed: int
    is_optional: bool


def run_cell(
    cell: Cell, common: Shared, threads: int, on_progress: OnProgress | None = None
) -> Result | str:
    """Return a cell's result, or why it is left out."""
    try:
        policy = policy_of(cell, common)
    except NotApplicableError as reason:
        if cell.is_optional:
            return str(reason)
        raise
    workload = Workload(cell.point.farm, common.trace).at_load(cell.point.load)
    run = functools.partial(
        evaluate,
        workload.scenario,
        policy,
        trace=workload.trace,
        seed=cell.seed,
        warmup=common.warmup,
        threads=threads,
        on_progress=on_progress or False,
    )
    result = run(jobs=common.jobs)
    while (precision := common.precision) and result.stable:
        needed = result.jobs_needed or 0
        if _spread(result) <= precision and not result.jobs < needed <= common.max_jobs:
            break
        if result.jobs >= common.max_jobs:
            note = (
                f"its interval is still ±{_spread(result):.2%} at the most jobs allowed, "
                f"{common.max_jobs:,}. Raise --max-jobs."
            )
            return replace(result, notes=(*result.notes, note))
        factor = 1.3 * (_spread(result) / precision) ** 2
        if _spread(result) <= precision:  # but it is too soon to trust that
            factor = needed / result.jobs
        doublings = math.ceil(math.log2(min(factor, _LARGEST_STEP)))
        result = run(jobs=min(result.jobs * 2**doublings, common.max_jobs))
    return result


def policy_of(cell: Cell, common: Shared) -> Policy:
    """Return a cell's policy, set up for its workload."""
    if cell.policy in common.templates:
        fresh: Policy = pickle.loads(common.templates[cell.policy])
        return fresh
    if cell.policy in common.policies:
        return common.policies[cell.policy]
    return _baseline(cell.policy, cell.point.farm, cell.point.load, common.fit_trace)


@functools.lru_cache(maxsize=128)  # the next seed needs all the same, and tuning takes time
def _baseline(spec: str, farm: Scenario, load: float | None, trace: Trace | None) -> Policy:
    fitted = Workload(farm, trace).at_load(load)
    return make_policy(spec, fitted.scenario, trace=fitted.trace)


def _spread(result: Result) -> float:
    if math.isnan(result.ci95):
        return math.inf
    return result.ci95 / result.cost_per_job if result.cost_per_job else 0.0

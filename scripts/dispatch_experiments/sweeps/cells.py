"""A cell: one policy at one point with one seed. It gives the same result wherever it runs."""

import functools
import math
import pickle
from collections.abc import Generator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from dispatch_baselines import make_policy
from dispatch_env import InputError, NotApplicableError, Policy, Result, Scenario, Trace, evaluate
from dispatch_env.errors import finite_number, whole_number
from dispatch_env.evaluation.progress import OnProgress
from dispatch_experiments.sweeps.grid import Point

MAX_JOBS = 2_000_000_000
_LARGEST_STEP = 16  # by which the jobs may grow at once, since a short run misjudges its spread

Outcome = Result | str  # a cell's result, or the reason why its policy is left out
Finishing = Generator[tuple[int, Outcome], None, None]  # numbered cells, as they finish


class RunLength(NamedTuple):
    """How long each cell runs. The fields are the arguments of `sweep` with the same names."""

    jobs: int | None
    warmup: int | None
    precision: float | None
    max_jobs: int

    @classmethod
    def of(cls, jobs: Any, warmup: Any, precision: Any, max_jobs: Any) -> "RunLength":
        """Check a user's arguments, of which any may be None."""
        if precision is not None and finite_number("precision", precision) >= 1:
            raise InputError("precision is a share of the cost. Give one below 1, such as 0.01.")
        jobs = None if jobs is None else whole_number("jobs", jobs, 1)
        warmup = None if warmup is None else whole_number("warmup", warmup, 0)
        max_jobs = MAX_JOBS if max_jobs is None else whole_number("max_jobs", max_jobs, 1)
        return cls(jobs, warmup, precision, max_jobs)


@dataclass(frozen=True, eq=False)
class Shared:
    """What all the cells of a sweep share. It is sent to each worker of a cluster once.

    Attributes:
        trace: The jobs to replay, if any.
        fit_trace: The jobs that the baselines are fitted on, if any.
        length: How long each cell runs.
        policies: The policies by name, except for the baselines, which are built at each point.
        pickles: Those among them that users wrote in Python, pickled for each cell to copy.
    """

    trace: Trace | None
    fit_trace: Trace | None
    length: RunLength
    policies: dict[str, Policy]
    pickles: dict[str, bytes]


class Cell(NamedTuple):
    """One run. An optional one, that of a default baseline, is left out where it does not apply."""

    point: Point
    policy: str
    seed: int
    is_optional: bool


def run_cell(
    cell: Cell, shared: Shared, threads: int, on_progress: OnProgress | None = None
) -> Outcome:
    """Return a cell's result, with as many jobs as its precision needs, or why it is left out."""
    try:
        policy = _policy_of(cell, shared)
    except NotApplicableError as reason:
        if cell.is_optional:
            return str(reason)
        raise
    workload, (jobs, warmup, precision, max_jobs) = cell.point.workload(shared.trace), shared.length
    run = functools.partial(
        evaluate,
        workload.scenario,
        policy,
        trace=workload.trace,
        seed=cell.seed,
        warmup=warmup,
        threads=threads,
        on_progress=on_progress or False,
    )
    result = run(jobs=jobs)
    while precision and result.stable:
        spread, needed = _relative_interval(result), result.jobs_needed or 0
        if spread <= precision and not result.jobs < needed <= max_jobs:
            break
        if result.jobs >= max_jobs:
            note = f"its interval is still ±{spread:.2%} at the most jobs allowed, {max_jobs:,}."
            return replace(result, notes=(*result.notes, f"{note} Raise --max-jobs."))
        # An interval that is narrow enough may still need more jobs before it can be trusted.
        factor = needed / result.jobs if spread <= precision else 1.3 * (spread / precision) ** 2
        doublings = math.ceil(math.log2(min(factor, _LARGEST_STEP)))
        result = run(jobs=min(result.jobs * 2**doublings, max_jobs))
    return result


def _policy_of(cell: Cell, shared: Shared) -> Policy:
    if cell.policy in shared.pickles:
        fresh: Policy = pickle.loads(shared.pickles[cell.policy])
        return fresh
    if cell.policy in shared.policies:
        return shared.policies[cell.policy]
    return baseline(cell.policy, cell.point.scenario, cell.point.load, shared.fit_trace)


@functools.lru_cache(maxsize=128)  # the next seed needs the same policy, and tuning takes time
def baseline(spec: str, scenario: Scenario, load: float | None, trace: Trace | None) -> Policy:
    """Return a baseline that is set up for a point, which is given by value to suit the cache."""
    fitted = Point(scenario, load, {}).workload(trace)
    return make_policy(spec, fitted.scenario, trace=fitted.trace)


def _relative_interval(result: Result) -> float:
    if math.isnan(result.ci95):
        return math.inf
    return result.ci95 / result.cost_per_job if result.cost_per_job else 0.0

"""A cell: one policy, perhaps under an autoscaler, at one point with one seed.

It gives the same result wherever it runs.
"""

import functools
import math
from collections.abc import Callable, Generator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from dispatch_agents.generalist.policy import Generalist
from dispatch_baselines.autoscalers.definition import BaselineAutoscaler
from dispatch_env import Autoscaler, InputError, NotApplicableError, Policy, Result, Trace, evaluate
from dispatch_env.common import limits
from dispatch_env.errors import finite_number, whole_number
from dispatch_env.evaluation.progress import OnProgress
from dispatch_env.evaluation.tables import is_informed, label
from dispatch_env.lookup import usual_policy
from dispatch_experiments.sweeps.baselines import baseline_autoscaler, baseline_policy
from dispatch_experiments.sweeps.grid import Point
from dispatch_experiments.sweeps.roster import Roster

MAX_JOBS = 2_000_000_000
_LARGEST_STEP = 16  # by which the jobs may grow at once, since a short run misjudges its spread

Outcome = Result | str  # a cell's result, or the reason why its policy is left out
Finishing = Generator[tuple[int, Outcome], None, None]  # numbered cells, as they finish
Names = tuple[str | None, str]  # of an autoscaler and a policy, which tell a ranking's rows apart


@dataclass(frozen=True, kw_only=True)
class ScaledResult(Result):
    """A result under an autoscaler.

    Attributes:
        autoscaler_spec: For a baseline, the spec that gives it again without any tuning.
    """

    autoscaler_spec: str | None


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
        jobs = None if jobs is None else whole_number("jobs", jobs, 1, limits.JOBS)
        warmup = None if warmup is None else whole_number("warmup", warmup, 0, limits.JOBS)
        max_jobs = MAX_JOBS if max_jobs is None else whole_number("max_jobs", max_jobs, 1)
        return cls(jobs, warmup, precision, max_jobs)


@dataclass(frozen=True, eq=False)
class Shared:
    """What all the cells of a sweep share. It is sent to each worker of a cluster once.

    Attributes:
        trace: The jobs to replay, if any.
        fit_trace: The jobs that the baselines are fitted on, if any.
        length: How long each cell runs.
        policies: The policies.
        autoscalers: The autoscalers, which each policy runs under wherever servers are managed.
        slo: The limit on the sojourn time that the baselines are tuned for and the runs held to.
    """

    trace: Trace | None
    fit_trace: Trace | None
    length: RunLength
    policies: Roster[Policy]
    autoscalers: Roster[Autoscaler]
    slo: str | None

    def runs_python(self, cell: "Cell") -> bool:
        """Return whether a cell runs a user's code that is not compiled."""
        return self.policies.is_python(cell.policy) or self.autoscalers.is_python(cell.autoscaler)


class Cell(NamedTuple):
    """One run. An optional one, that of a default baseline, is left out where it does not apply."""

    point: Point
    policy: str
    seed: int
    is_optional: bool
    autoscaler: str | None = None

    @property
    def names(self) -> Names:
        """The names of its autoscaler and its policy."""
        return self.autoscaler, self.policy

    @property
    def label(self) -> str:
        """What its row is called."""
        return label({"autoscaler": self.autoscaler, "policy": self.policy})


def run_cell(
    cell: Cell, shared: Shared, threads: int, on_progress: OnProgress | None = None
) -> Outcome:
    """Return a cell's result, with as many jobs as its precision needs, or why it is left out."""
    try:
        policy = policy_at(cell.point, cell.policy, shared)
    except NotApplicableError as reason:
        if cell.is_optional:
            return str(reason)
        raise
    workload, autoscaler = cell.point.workload(shared.trace), _autoscaler_of(cell, policy, shared)
    run = functools.partial(
        evaluate,
        workload.scenario,
        policy,
        trace=workload.trace,
        seed=cell.seed,
        warmup=shared.length.warmup,
        threads=threads,
        on_progress=on_progress or False,
        autoscaler=autoscaler,
        slo=shared.slo,
    )
    result = replace(_to_precision(run, shared.length), policy=cell.policy)
    if is_informed(vars(result)):  # also at a point where the dispatcher itself knows as much
        result = replace(result, reference=True)
    if autoscaler is None:
        return result
    spec = autoscaler.spec if isinstance(autoscaler, BaselineAutoscaler) else None
    return ScaledResult(**vars(replace(result, autoscaler=cell.autoscaler)), autoscaler_spec=spec)


def _to_precision(run: Callable[..., Result], length: RunLength) -> Result:
    jobs, _, precision, max_jobs = length
    result = run(jobs=jobs)
    while precision and result.stable:
        spread, needed = _relative_interval(result), result.jobs_needed or 0
        if spread <= precision and not result.jobs < needed <= max_jobs:
            break
        # The jobs that arrive in whole periods may be a few less than were asked for.
        if max(result.jobs, jobs or 0) >= max_jobs:
            note = f"its interval is still ±{spread:.2%} at the most jobs allowed, {max_jobs:,}."
            return replace(result, notes=(*result.notes, f"{note} Raise --max-jobs."))
        # An interval that is narrow enough may still need more jobs before it can be trusted.
        factor = needed / result.jobs if spread <= precision else 1.3 * (spread / precision) ** 2
        doublings = math.ceil(math.log2(min(factor, _LARGEST_STEP)))
        jobs = min(result.jobs * 2**doublings, max_jobs)
        result = run(jobs=jobs)
    return result


def policy_at(point: Point, name: str, shared: Shared) -> Policy:
    """Return the policy of a name, for one run at a point."""
    if isinstance(policy := shared.policies.fresh(name), Generalist):
        return policy.told_about(point.workload(shared.fit_trace))
    if policy is not None:
        return policy
    return baseline_policy(name, point.scenario, point.load, shared.fit_trace, shared.slo)


def _autoscaler_of(cell: Cell, policy: Policy, shared: Shared) -> Autoscaler | None:
    if cell.autoscaler is None:
        return None
    if (autoscaler := shared.autoscalers.fresh(cell.autoscaler)) is not None:
        return autoscaler
    where = cell.point.scenario, cell.point.load, shared.fit_trace, shared.slo
    if shared.policies.is_python(cell.policy):  # too slow to tune under, so all share a stand-in
        policy = baseline_policy(usual_policy(cell.point.scenario), *where)
    return baseline_autoscaler(cell.autoscaler, policy, *where)


def _relative_interval(result: Result) -> float:
    if math.isnan(result.ci95):
        return math.inf
    return result.ci95 / result.cost_per_job if result.cost_per_job else 0.0

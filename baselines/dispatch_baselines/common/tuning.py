"""Choosing a policy's parameters by simulation."""

import contextlib
import functools
import math
from collections.abc import Callable, Iterator, Sequence
from contextvars import ContextVar
from dataclasses import replace

import numpy as np

from dispatch_baselines.common.baseline import Baseline, Design, Knows
from dispatch_env import Result, Workload
from dispatch_env.engine.api import Rule
from dispatch_env.evaluation.measure import measure
from dispatch_env.evaluation.plan import Plan, plan_replay, plan_trial
from dispatch_env.information import Needs
from dispatch_env.scenario.distributions import Floats

_FACTORS = (2.0, 2**0.5, 2**0.25)
_MOST_MOVES = 8  # for each factor and direction
_MULTIPLES, _LAST_STEPS = 2 ** (np.arange(-3, 10) / 3), 2 ** (np.array([0, -1, 1]) / 6)
_FINALISTS, _FINAL_LENGTH = 4, 4
_DIGITS = 3
_SCREENING_WORK, _JOBS_PER_SERVER, _JOBS_PER_CORE = 1_600_000, 200, 50
_ENGINES_WORK = 18  # what a job takes besides its dispatching, in looks at a server
_FULL_LENGTH = 6  # of a trial that is not rough, in screenings
_BATCHES = (8, 2)  # in each replication, and replications
_SCREENED_FARMS = range(13, 250)  # for which a usual trial is longer than it need be
_IS_ROUGH = ContextVar("is_rough", default=False)


def tuned(
    workload: Workload,
    rule_with: Callable[[Floats], Rule],
    start: Floats,
    directions: Sequence[Floats],
) -> Floats:
    """Return positive parameters at which a rule's cost is least among their neighbours.

    Every trial faces the same jobs: the trace's, or ones that `evaluate` never draws. The search
    multiplies the parameters by ever smaller factors, raised to the power of each direction. It
    needs no slopes, which a cost that moves in small jumps does not have.
    """
    cost, best = _cost_of(workload, rule_with), _rounded(start)
    factors, ways = (_FACTORS[:2], directions[:2]) if is_rough() else (_FACTORS, directions)
    for factor in factors:
        for direction in ways:
            for sign in (1, -1):
                for _ in range(_MOST_MOVES):
                    moved = _rounded(best * factor ** (sign * direction))
                    if cost(moved) >= cost(best):
                        break
                    best = moved
    return np.array(best)


def tuned_number(workload: Workload, rule_with: Callable[[Floats], Rule], typical: float) -> Floats:
    """Like `tuned`, for one parameter whose cost has a narrow dip beside a long plateau.

    It scans multiples of a typical value, and runs the best few again for longer.
    """
    short, long = (_cost_of(workload, rule_with, length) for length in (1, _FINAL_LENGTH))
    finalists = sorted(map(_rounded, typical * _MULTIPLES[:, None]), key=short)[:_FINALISTS]
    best = min(finalists, key=long)
    return np.array(min((_rounded(np.multiply(best, step)) for step in _LAST_STEPS), key=long))


@contextlib.contextmanager
def rough_tuning() -> Iterator[None]:
    """Make tuning short and coarse, for a policy that is only one candidate among many."""
    token = _IS_ROUGH.set(True)
    try:
        yield
    finally:
        _IS_ROUGH.reset(token)


def is_rough() -> bool:
    """Return whether this thread is within `rough_tuning`."""
    return _IS_ROUGH.get()


def _cost_of(
    workload: Workload, rule_with: Callable[[Floats], Rule], length: int = 1
) -> Callable[[tuple[float, ...]], tuple[bool, float]]:
    scenario, trace = workload.scenario, workload.trace
    if trace is not None or is_rough() or scenario.num_servers in _SCREENED_FARMS:
        plan = plan_screening(workload, length * (1 if is_rough() else _FULL_LENGTH))
    else:
        plan = plan_trial(scenario)
        plan = replace(plan, counts=length * plan.counts)

    @functools.cache
    def cost(parameters: tuple[float, ...]) -> tuple[bool, float]:
        return rank_of(trial(workload, rule_with(np.array(parameters)), plan))

    return cost


def plan_screening(workload: Workload, length: int) -> Plan:
    """Plan a multiple of the shortest trial, or the replay of a trace.

    A job takes longer to dispatch in a larger farm, but one long job sways the cost less, so
    there are fewer jobs there. Few replications lose less to their empty starts than many.
    """
    scenario, trace = workload.scenario, workload.trace
    if trace is not None:
        return plan_replay(trace)
    servers = scenario.num_servers
    to_fill = max(_JOBS_PER_SERVER * servers, _JOBS_PER_CORE * scenario.num_cores)
    jobs = length * max(_SCREENING_WORK // (servers + _ENGINES_WORK), to_fill)
    counts = np.full(_BATCHES, jobs // math.prod(_BATCHES))
    return Plan(counts, warmup=jobs // 8, follow_up=jobs)


def trial(workload: Workload, rule: Rule, plan: Plan) -> Result:
    """Measure a rule on a trace, or on jobs that `evaluate` never draws."""
    policy = Baseline("trial", Design(rule, needs=Needs.NOTHING), workload)
    return measure(workload, policy, plan, (0, "tune"))


def rank_of(result: Result) -> tuple[bool, float]:
    """Return what trials are ranked by: the stable first, and then the cheaper."""
    return not result.stable, result.cost_per_job


def tuned_design(rule: Rule, spec: str, needs: Needs = Needs.BACKLOGS) -> Design:
    """Return the design of a rule that was tuned, and that a spec gives again."""
    return Design(rule, Knows.SIZES, needs=needs, same_as=spec, tuned_by="simulation")


def _rounded(parameters: Floats) -> tuple[float, ...]:
    """Keep few digits, so that a spec can give the very same policy."""
    return tuple(float(f"{parameter:.{_DIGITS}g}") for parameter in parameters)

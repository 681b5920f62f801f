"""How an evaluation divides its jobs among replications, and how long each warms up."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from dispatch_env.engine.compiling.record import Array
from dispatch_env.errors import InputError
from dispatch_env.scenario.amounts import WILDEST_SCV, mean_of
from dispatch_env.scenario.model import Scenario
from dispatch_env.traces.trace import Trace
from dispatch_env.workload import (
    Workload,
    arrives_at_once,
    is_overloaded,
    peak_load,
    spare_capacity,
)

_EVALUATED_JOBS = 1_000_000
REPLICATIONS = 32
TRACE_BATCHES = 20
_FEW_REPLICATIONS = 10  # where the warm-ups would be nearly all of the work
_LARGE_FARM, _HUGE_FARM = 500, 4000  # in cores

_RELAXATION_TIMES = 5
_SHORTEST_WARMUP = 1000
_LONGEST_WARMUP = 4  # times a replication's counted jobs
_WARMUP_ALLOWANCE, _ALLOWANCE_PER_CORE = 100_000, 100  # jobs, even if few are counted
_SHORTEST_FOLLOW_UP = 100_000
_SHORTEST_TRIAL, _LONGEST_TRIAL, _TRIAL_REPLICATIONS = 400_000, 1_000_000, 4
_LARGEST_BATCH_ALLOWANCE = 4  # the jobs of a batch tell less than as many single ones

_FEWEST_IN_A_CYCLE, _FEWEST_JOBS = 4, 30  # replications, and the jobs that each expects
_MOST_FOR_A_CYCLE, _MOST_UNASKED = 10_000_000, 10**9  # jobs, by default and at all
_SCALED_SLACK, _SETTLING_INTERVALS = 0.15, 20  # an autoscaler keeps its servers about so busy


class Periods(NamedTuple):
    """The whole periods of a profile that each replication runs for."""

    length: float
    warmup: int
    counted: int


@dataclass(frozen=True)
class Plan:
    """The jobs of an evaluation.

    Attributes:
        counts: The counted jobs, with a column for each replication and a row for each of its
            consecutive batches. Each entry gives one sample of the cost.
        warmup: The jobs that each replication leaves out first.
        follow_up: The most jobs that come after the counted ones, while those could be overtaken.
        notes: What the result should say about the method.
        wanted_warmup: The warm-up that the slowest policy may need, if `warmup` falls short of it.
        checks_interval: Whether the result should say if its interval cannot be trusted.
        periods: If set, the run goes by these, and its numbers of jobs are only those expected.
    """

    counts: Array
    warmup: int = 0
    follow_up: int = 0
    notes: tuple[str, ...] = ()
    wanted_warmup: int = 0
    checks_interval: bool = False
    periods: Periods | None = None


def default_jobs(scenario: Scenario) -> int:
    """Return how many jobs `evaluate` counts. Long periods take more, to give an interval."""
    profile = scenario.arrivals.profile
    wanted = REPLICATIONS * profile.period * scenario.arrival_rate if profile else 0
    return int(max(_EVALUATED_JOBS, min(wanted, _MOST_FOR_A_CYCLE)))


def plan_replay(trace: Trace) -> Plan:
    """Plan one replay from an empty farm, with every job counted.

    Jobs that all arrive at once give one sample, and so no interval: their waits only ever rise.
    """
    return Plan(_shared_out(len(trace), 1 if arrives_at_once(trace) else TRACE_BATCHES)[:, None])


def plan_replications(scenario: Scenario, jobs: int, warmup: int | None) -> Plan:
    """Plan independent replications. Their number never depends on the machine."""
    cores = scenario.num_cores
    is_short = cores > _HUGE_FARM or (cores > _LARGE_FARM and jobs < _ALLOWANCE_PER_CORE * cores)
    counts, needed = _shared_out(jobs, _FEW_REPLICATIONS if is_short else REPLICATIONS), 0
    if warmup is None:
        needed = settling_jobs(scenario)
        # A run that counts under one job for each core is only a first look, and should be quick.
        allowance = max(_WARMUP_ALLOWANCE, _ALLOWANCE_PER_CORE * min(cores, jobs))
        warmup = min(needed, max(_LONGEST_WARMUP * int(counts[0]), allowance))
    squares = {"job": scenario.size_moment(2), "batch": scenario.arrivals.batch_moments[1]}
    notes = [
        f"{what} sizes have an infinite second moment, so the mean wait may be infinite and the "
        "interval cannot be trusted. Give the distribution a high."
        for what, square in squares.items()
        if math.isinf(square)
    ]
    follow_up = max(10 * (warmup + int(counts[0])), _SHORTEST_FOLLOW_UP)
    follow_up *= not is_overloaded(Workload(scenario))
    wanted = needed * (warmup < needed)
    plan = Plan(counts[None, :], warmup, follow_up, tuple(notes), wanted, checks_interval=True)
    return in_whole_periods(plan, scenario, _FEWEST_IN_A_CYCLE)


def in_whole_periods(plan: Plan, scenario: Scenario, fewest: int) -> Plan:
    """Round a plan's warm-up and counted jobs up to whole periods, if the rate has a profile.

    Every replication then sees each part of the cycle equally often, and ends where it began.
    Where there are too few periods to go round, there are fewer replications, down to `fewest`.
    """
    if (profile := scenario.arrivals.profile) is None:
        return plan
    jobs, in_period = int(plan.counts.sum()), profile.period * scenario.arrival_rate
    if fewest * in_period > max(jobs, _MOST_UNASKED):
        raise InputError(
            f"one period of the profile has {in_period:.3g} jobs, and a run takes at least "
            f"{fewest} whole ones. Check the units of its period, or ask for that many jobs."
        )
    periods = math.ceil(round(jobs / in_period, 9))
    each = max(math.ceil(periods / plan.counts.shape[1]), math.ceil(_FEWEST_JOBS / in_period))
    replications = max(math.ceil(periods / each), fewest)
    whole = Periods(profile.period, math.ceil(plan.warmup / in_period), each)
    warmup, counted = round(whole.warmup * in_period), round(each * in_period)
    return replace(
        plan,
        counts=np.full((1, replications), counted),
        warmup=warmup,
        follow_up=plan.follow_up and max(plan.follow_up, 2 * (warmup + counted)),
        wanted_warmup=plan.wanted_warmup * (warmup < plan.wanted_warmup),
        periods=whole,
    )


def jobs_for_warmup(plan: Plan) -> float:
    """Return the counted jobs with which a plan's warm-up would not have been cut."""
    return float(plan.wanted_warmup * REPLICATIONS / _LONGEST_WARMUP)


def plan_trial(scenario: Scenario) -> Plan:
    """Plan a short run for ranking a policy's settings, which needs no interval."""
    warmup = min(settling_jobs(scenario), _LONGEST_TRIAL // 10)
    jobs = int(np.clip(100 * warmup, _SHORTEST_TRIAL, _LONGEST_TRIAL))
    jobs = int(jobs * min(scenario.arrivals.mean_batch, _LARGEST_BATCH_ALLOWANCE))
    return Plan(_shared_out(jobs, _TRIAL_REPLICATIONS)[None, :], warmup, 10 * warmup)


def settling_jobs(scenario: Scenario) -> int:
    """Return the number of jobs after which a farm that began empty has forgotten that.

    In heavy traffic a queue relaxes over 2(c_a² + c_s²)/(1 − ρ)² of its own jobs, where c² are the
    squared coefficients of variation of gaps and sizes, and it works off a setup over
    λs/(1 − ρ) jobs. The slowest server gets its jobs least often, and so sets the pace. With many
    cores, it takes at least until each has served a few. Batches and breakdowns add to the c².
    The work that a burst leaves must be served too, and an autoscaler must find its level.
    """
    if is_overloaded(Workload(scenario)):
        return _SHORTEST_WARMUP  # there is no steady state to wait for
    slack, dispersion = spare_capacity(scenario), scenario.arrivals._dispersion
    slack = min(slack, _SCALED_SLACK) if scenario.num_managed else slack
    size_scv = min(scenario.size_moment(2) / scenario.mean_size**2 - 1, WILDEST_SCV)
    failing = [(kind.speed, kind.breakdowns) for kind in scenario.servers if kind.breakdowns]
    down_scv = max((speed * each._variance_rate for speed, each in failing), default=0.0)
    to_fill = 2 * (dispersion + size_scv + down_scv / scenario.mean_size)  # jobs, for each core
    farm_jobs = scenario.total_speed * max(
        max(to_fill / slack**2 / kind.cores, to_fill, 1.0) / kind.speed for kind in scenario.servers
    )
    longest_setup = max(mean_of(kind.setup) for kind in scenario.servers)
    setup_jobs = scenario.arrival_rate * longest_setup / slack
    cycle_jobs = scenario.arrival_rate * max((each._cycle for _, each in failing), default=0.0)
    jobs = farm_jobs + setup_jobs + cycle_jobs
    if (bursts := scenario.arrivals.bursts) is not None:
        excess = max(peak_load(scenario) - 1, 0.0)
        jobs += scenario.arrival_rate * bursts.share * bursts.gap * (1 + excess / slack)
    if scenario.num_managed:
        jobs += scenario.arrival_rate * scenario.scaling_interval * _SETTLING_INTERVALS
    return max(math.ceil(_RELAXATION_TIMES * jobs), _SHORTEST_WARMUP)


def _shared_out(jobs: int, parts: int) -> Array:
    parts = min(parts, jobs)
    return np.asarray(jobs // parts + (np.arange(parts) < jobs % parts), dtype=np.int64)

"""How an evaluation divides its jobs among replications, and how long each warms up."""

import math
from dataclasses import dataclass

import numpy as np

from dispatch_env.engine.compiling.record import Array
from dispatch_env.scenario.amounts import WILDEST_SCV, mean_of
from dispatch_env.scenario.model import Scenario
from dispatch_env.traces.trace import Trace
from dispatch_env.workload import Workload, arrives_at_once, is_overloaded, spare_capacity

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
    """

    counts: Array
    warmup: int = 0
    follow_up: int = 0
    notes: tuple[str, ...] = ()
    wanted_warmup: int = 0
    checks_interval: bool = False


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
    return Plan(counts[None, :], warmup, follow_up, tuple(notes), wanted, checks_interval=True)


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
    """
    if is_overloaded(Workload(scenario)):
        return _SHORTEST_WARMUP  # there is no steady state to wait for
    slack, dispersion = spare_capacity(scenario), scenario.arrivals._dispersion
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
    return max(math.ceil(_RELAXATION_TIMES * jobs), _SHORTEST_WARMUP)


def _shared_out(jobs: int, parts: int) -> Array:
    parts = min(parts, jobs)
    return np.asarray(jobs // parts + (np.arange(parts) < jobs % parts), dtype=np.int64)

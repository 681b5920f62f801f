"""`timeline`: one run of an autoscaler, interval by interval."""

import math
from dataclasses import replace

import numpy as np

from dispatch_env.autoscaler import require_managed
from dispatch_env.engine.compiling.record import Array, Record
from dispatch_env.evaluation.measure import PolicyLike, read_workload, recorded_run
from dispatch_env.evaluation.statistics import job_records
from dispatch_env.lookup import AutoscalerLike
from dispatch_env.scenario.loading import ScenarioLike
from dispatch_env.scenario.model import Scenario
from dispatch_env.traces.reading import TraceLike
from dispatch_env.workload import warn_about_load

_FEWEST_INTERVALS, _MOST_JOBS = 1000, 5_000_000  # by default


class _Interval(Record):
    time: float
    arrivals: int
    load: float
    held: int
    ready: int
    jobs: int
    utilisation: float
    mean_sojourn: float
    p99_sojourn: float


def timeline(
    scenario: ScenarioLike,
    policy: PolicyLike,
    *,
    autoscaler: AutoscalerLike | None = None,
    jobs: int | None = None,
    seed: int = 0,
    trace: TraceLike | None = None,
) -> Array:
    """Run a farm with managed servers once, and return what happened in each interval.

    It is the very run of `simulate` with the same arguments.

    Args:
        scenario: A name, a TOML file, a dict or a `Scenario`. It must have managed servers.
        policy: A policy of any kind that `evaluate` takes.
        autoscaler: An autoscaler of any kind that `evaluate` takes.
        jobs: The number of jobs. The default is those of one period or of 1,000 intervals,
            whichever is more, up to five million.
        seed: Picks the jobs, and a randomised policy's choices.
        trace: A `Trace` or a job log, which is replayed whole in place of the scenario's jobs.

    Returns:
        A structured array with a row for each whole interval. `time` is its start. `arrivals`
        counts its jobs, and `load` is their work as a share of what the whole farm could serve in
        it. `held` is the autoscaler's decision for it, and `ready`, `jobs` and `utilisation` are
        the `Metrics` at its end. `mean_sojourn` and `p99_sojourn` are those of the jobs that
        arrived in it, or NaN if none did.

    Example:
        >>> from dispatch_baselines import make_policy
        >>> from dispatch_env import timeline
        >>> lwl = make_policy("lwl", "daily-cycle")
        >>> day = timeline("daily-cycle", lwl, autoscaler="hpa:target=0.8,window=30")
        >>> night, noon = day[100], day[720]
        >>> bool(night["held"] < 10 < 20 < noon["held"])
        True
    """
    workload = read_workload(scenario, trace, jobs=jobs)
    require_managed(farm := workload.scenario)
    jobs = _default_jobs(farm) if jobs is None and trace is None else jobs
    ticks: list[Array] = []
    experiment = replace(recorded_run(workload, policy, jobs, seed, autoscaler), ticks=ticks)
    warn_about_load(workload)
    records = job_records(experiment.run().statistics, workload)
    metrics = np.concatenate(ticks)
    rows = _Interval.zeros(len(metrics) - 1)
    rows["time"] = metrics["time"][:-1]
    for name in ("arrivals", "held", "ready", "jobs", "utilisation"):
        rows[name] = metrics[name][1:]
    _add_jobs(rows, records, farm.total_speed * farm.scaling_interval)
    return rows


def _default_jobs(scenario: Scenario) -> int:
    profile = scenario.arrivals.profile
    time = max(profile.period if profile else 0.0, _FEWEST_INTERVALS * scenario.scaling_interval)
    return math.ceil(min(time * scenario.arrival_rate, _MOST_JOBS))


def _add_jobs(rows: Array, records: Array, capacity: float) -> None:
    """Fill in the figures of the jobs that arrived in each interval."""
    numbers = np.repeat(np.arange(len(rows)), rows["arrivals"])[: len(records)]
    records = records[: len(numbers)]
    rows["load"] = np.bincount(numbers, records["size"], len(rows)) / capacity
    sojourns = records["departure"] - records["arrival"]
    numbers, sojourns = numbers[~np.isnan(sojourns)], sojourns[~np.isnan(sojourns)]
    served = np.bincount(numbers, minlength=len(rows))
    has_jobs, ranked = served > 0, sojourns[np.lexsort((sojourns, numbers))]
    rows["mean_sojourn"] = rows["p99_sojourn"] = math.nan
    totals = np.bincount(numbers, sojourns, len(rows))
    rows["mean_sojourn"][has_jobs] = totals[has_jobs] / served[has_jobs]
    rows["p99_sojourn"][has_jobs] = ranked[(np.cumsum(served) - 1 - served // 100)[has_jobs]]

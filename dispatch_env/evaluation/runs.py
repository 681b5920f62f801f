"""Carrying out a plan: warm up, count the jobs, and go on until the counted ones have left."""

import functools
import math
import os
import threading
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextvars import ContextVar
from dataclasses import dataclass, replace

import numpy as np

from dispatch_env.compiled_policy import CompiledPolicy
from dispatch_env.engine.compiling.record import Array
from dispatch_env.engine.scaling.autoscalers import CompiledAutoscaler
from dispatch_env.engine.simulation import Simulation
from dispatch_env.evaluation.driver import Driver
from dispatch_env.evaluation.plan import REPLICATIONS, Plan
from dispatch_env.evaluation.progress import REPORTING_SECONDS, Meter
from dispatch_env.evaluation.server_time import count_wake_ups
from dispatch_env.evaluation.statistics import (
    UNCOUNTED,
    Statistics,
    merged,
    new_statistics,
    sojourn_under,
)
from dispatch_env.policy import Policy
from dispatch_env.scenario.model import Scenario
from dispatch_env.workload import Workload, typical_service_time

_FIRST_FOLLOW_UP = 32
_SHORT, _FEW = 1_000_000, 32  # jobs in a replication, and servers

# Once this is set, the runs that a thread begins raise `CancelledError`.
CANCELLED: ContextVar[threading.Event | None] = ContextVar("CANCELLED", default=None)


class _Stop(threading.Event):
    """The signal to stop one run. It also counts as set when the thread's `CANCELLED` is."""

    def __init__(self) -> None:
        super().__init__()
        self._outer = CANCELLED.get()

    def is_set(self) -> bool:
        return super().is_set() or (self._outer is not None and self._outer.is_set())


@dataclass(frozen=True)
class TraceBatches:
    """The consecutive batches into which a trace's jobs are divided when it is replayed.

    Attributes:
        usage: Each server's `Usage` at the end of each batch.
        durations: The time from each batch's first arrival to that of the next.
        work: The sum of the sizes in each batch.
    """

    usage: Array
    durations: Array
    work: Array


@dataclass(frozen=True)
class Measurements:
    """What a plan's replications measured. The arrays have a row for each replication.

    Attributes:
        statistics: A tally for each entry of the plan's counts.
        counts: The jobs that each tally counted.
        growth: How much each server's backlog rose while it was watched for drift.
        watched: For how long it was watched. `statistics.usage` covers the same time.
        state_times: How long each server was in each of the `STATES`, in all replications together.
        stranded: How many counted jobs had not left when the plan's follow-up ran out.
        wake_ups: How often a managed server was switched on while jobs were counted.
        replay: The figures of each batch of jobs, if the run replayed a trace.
        slo_values: What an SLO limits, for each group of replications that ran apart.
    """

    statistics: Statistics
    counts: Array
    growth: Array
    watched: Array
    state_times: Array
    stranded: int
    wake_ups: int
    replay: TraceBatches | None = None
    slo_values: tuple[float, ...] = ()


@dataclass(frozen=True)
class Experiment:
    """A plan for running a policy on a workload. Replication i is seeded with `seed` + i.

    If `ticks` is a list, the autoscaler's metrics are added to it at each of its decisions.
    """

    workload: Workload
    policy: Policy
    plan: Plan
    seed: int
    keep_records: bool = False
    meter: Meter | None = None
    ticks: list[Array] | None = None

    @property
    def scenario(self) -> Scenario:
        """The workload's scenario."""
        return self.workload.scenario

    def run(self, threads: int | None = None) -> Measurements:
        """Play every replication. The outcome is the same on any number of threads."""
        stop = _Stop()
        replications = self.plan.counts.shape[1]
        if replications == 1 or not isinstance(self.policy, CompiledPolicy):
            return self._play(stop)  # in step, so that a Python function gets them as one batch
        if isinstance(self.workload.autoscaler, CompiledAutoscaler | None):
            parts = self._play_on_threads(threads or available_cores(), stop)
        else:  # a user's Python code stays in the caller's thread
            parts = [group._play(stop) for group in self._groups()]
        slo = self.workload.slo
        return Measurements(
            statistics=merged([part.statistics for part in parts]),
            counts=np.concatenate([part.counts for part in parts]),
            growth=np.concatenate([part.growth for part in parts]),
            watched=np.concatenate([part.watched for part in parts]),
            state_times=functools.reduce(np.add, (part.state_times for part in parts)),
            stranded=sum(part.stranded for part in parts),
            wake_ups=sum(part.wake_ups for part in parts),
            slo_values=tuple(sojourn_under(slo, part.statistics) for part in parts) if slo else (),
        )

    def _play_on_threads(self, threads: int, stop: threading.Event) -> list[Measurements]:
        with ThreadPoolExecutor(threads) as pool:
            try:
                futures = [pool.submit(group._play, stop) for group in self._groups()]
                return [self._awaited(future) for future in futures]
            finally:
                stop.set()
                pool.shutdown(cancel_futures=True)

    def _awaited(self, future: Future[Measurements]) -> Measurements:
        while self.meter is not None and not future.done():
            wait([future], REPORTING_SECONDS)
            self.meter.report()
        return future.result()

    def _groups(self) -> list["Experiment"]:
        """Split the replications. Short ones go in fours, since setting up holds the GIL."""
        counts = self.plan.counts
        is_short = counts.max() + self.plan.warmup <= _SHORT and self.scenario.num_servers <= _FEW
        size = 4 if is_short and counts.shape[1] == REPLICATIONS else 1
        firsts = range(0, counts.shape[1], size)
        plans = {first: replace(self.plan, counts=counts[:, first:][:, :size]) for first in firsts}
        return [replace(self, plan=plan, seed=self.seed + first) for first, plan in plans.items()]

    def _play(self, stop: threading.Event) -> Measurements:
        counts, periods, trace = self.plan.counts, self.plan.periods, self.workload.trace
        driver = self.begin(stop)
        simulation = driver.simulation
        tallies, usage = driver.statistics.tallies, driver.statistics.usage
        clock, dispatched = simulation.farms.jobs["arrival"], simulation.farms.jobs["index"]

        # Drift shows best over a long time, so a short run watches part of its warm-up too.
        warmup, counted = periods[1:] if periods else (self.plan.warmup, int(counts[0].min()))
        self._warm_up(driver, min(warmup, (warmup + counted) // 2))
        first_backlogs, first_time = simulation.backlogs(), clock.copy()
        usage[:] = 0
        first_clocks = driver.state_clocks()
        self._warm_up(driver, warmup)

        usages, numbers, woken = [], [dispatched.copy()], count_wake_ups(simulation.farms)
        for row, labels in enumerate(np.arange(counts.size).reshape(counts.shape)):
            began = clock.copy()
            if periods:
                if not warmup:  # an empty farm is no yardstick if each period ends in its peak
                    driver.dispatch_until(periods.length, labels)
                    first_backlogs = simulation.backlogs()
                ended = driver.dispatch_until((warmup + counted) * periods.length, labels)
            else:
                are_last = trace is not None and row == len(counts) - 1
                ended = driver.dispatch(counts[row], labels, are_last)
            tallies["duration"][labels] = ended - began
            usages.append(usage.copy())
            numbers.append(dispatched.copy())
        last_clocks, woken = driver.state_clocks(), count_wake_ups(simulation.farms) - woken
        if periods and not warmup:  # so the backlogs are watched for as long, but a period later
            driver.dispatch_until((counted + 1) * periods.length, UNCOUNTED)
        growth, watched = simulation.backlogs() - first_backlogs, ended - first_time

        stranded = self._follow_up(driver)
        driver.tally_departures(np.full(simulation.lanes, math.inf))
        replay = None
        if trace is not None:  # a replay lasts until its last job has left
            work = np.add.reduceat(trace.sizes, np.cumsum(counts) - counts.ravel())
            replay = TraceBatches(np.concatenate(usages), tallies["duration"].copy(), work)
            clock[:] = simulation.farms.queues["empty_at"].max()
            tallies["duration"][-1] = max(clock[0] - began[0], 0.0)
            last_clocks = driver.state_clocks()
        tallies["running"] += simulation.standing_cost * tallies["duration"]
        return Measurements(
            statistics=driver.statistics._replace(usage=usages[-1]),
            counts=np.diff(numbers, axis=0).ravel(),
            growth=growth,
            watched=watched,
            state_times=last_clocks - first_clocks,
            stranded=stranded,
            wake_ups=woken,
            replay=replay,
        )

    def _warm_up(self, driver: Driver, until: int) -> None:
        """Dispatch uncounted jobs until so many have come, or so many periods have passed."""
        if self.plan.periods:
            driver.dispatch_until(until * self.plan.periods.length, UNCOUNTED)
        else:
            driver.dispatch(until - driver.simulation.farms.jobs["index"], UNCOUNTED)

    def _follow_up(self, driver: Driver) -> int:
        """Keep jobs coming while they could delay a counted one. Return how many of those stay."""
        left, jobs = self.plan.follow_up, _FIRST_FOLLOW_UP
        if not left or all(kind.discipline == "fcfs" for kind in self.scenario.servers):
            return 0
        clock = driver.simulation.farms.jobs["arrival"]
        while (exposed := driver.tally_departures(clock.copy())) and left:
            driver.dispatch(min(jobs, left), UNCOUNTED)
            left, jobs = max(left - jobs, 0), 2 * jobs
        return exposed

    def begin(self, stop: threading.Event) -> Driver:
        """Return a driver for the replications, all empty."""
        counts, scenario = self.plan.counts, self.scenario
        simulation = Simulation(self.workload, lanes=counts.shape[1], details=True)
        for lane in range(simulation.lanes):
            simulation.seed(lane, np.random.default_rng(self.seed + lane))
        simulation.restart(np.arange(simulation.lanes), trace_start=0)
        if self.ticks is not None:
            simulation.record_ticks(self.ticks)
        slots = len(simulation.farms.store.departures)
        statistics = new_statistics(
            simulation.farms,
            labels=counts.size,
            classes=len(scenario.jobs),
            typical_time=typical_service_time(self.workload),
            records=int(counts.sum()) if self.keep_records else 0,
            batches=1 + slots + simulation.lanes if scenario.arrivals.batch else 0,
        )
        return Driver(self.policy, simulation, statistics, stop, self.meter)


def available_cores() -> int:
    """Return the number of cores that this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1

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
from dispatch_env.engine.simulation import Simulation
from dispatch_env.evaluation.driver import Driver
from dispatch_env.evaluation.plan import REPLICATIONS, Plan
from dispatch_env.evaluation.progress import REPORTING_SECONDS, Meter
from dispatch_env.evaluation.statistics import UNCOUNTED, Statistics, merged, new_statistics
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
        growth: How much each server's backlog rose while it was watched for drift.
        watched: For how long it was watched. `statistics.usage` covers the same time.
        state_times: How long each server was in each of the `STATES`, in all replications together.
        stranded: How many counted jobs had not left when the plan's follow-up ran out.
        replay: The figures of each batch of jobs, if the run replayed a trace.
    """

    statistics: Statistics
    growth: Array
    watched: Array
    state_times: Array
    stranded: int
    replay: TraceBatches | None = None


@dataclass(frozen=True)
class Experiment:
    """A plan for running a policy on a workload. Replication i is seeded with `seed` + i."""

    workload: Workload
    policy: Policy
    plan: Plan
    seed: int
    keep_records: bool = False
    meter: Meter | None = None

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
        with ThreadPoolExecutor(threads or available_cores()) as pool:
            try:
                futures = [pool.submit(group._play, stop) for group in self._groups()]
                parts = [self._awaited(future) for future in futures]
            finally:
                stop.set()
                pool.shutdown(cancel_futures=True)
        return Measurements(
            statistics=merged([part.statistics for part in parts]),
            growth=np.concatenate([part.growth for part in parts]),
            watched=np.concatenate([part.watched for part in parts]),
            state_times=functools.reduce(np.add, (part.state_times for part in parts)),
            stranded=sum(part.stranded for part in parts),
        )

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
        counts, warmup = self.plan.counts, self.plan.warmup
        driver = self.begin(stop)
        simulation = driver.simulation
        tallies, usage = driver.statistics.tallies, driver.statistics.usage
        clock = simulation.farms.jobs["arrival"]

        # Drift shows best over a long time, so a short run watches part of its warm-up too.
        unwatched = min(warmup, (warmup + int(counts[0].min())) // 2)
        driver.dispatch(unwatched, UNCOUNTED)
        first_backlogs, first_time = simulation.backlogs(), clock.copy()
        usage[:] = 0
        first_clocks = driver.state_clocks()
        driver.dispatch(warmup - unwatched, UNCOUNTED)

        usages = []
        for jobs, labels in zip(counts, np.arange(counts.size).reshape(counts.shape), strict=True):
            began = clock.copy()
            driver.dispatch(jobs, labels)
            tallies["duration"][labels] = clock - began
            usages.append(usage.copy())
        growth, watched = simulation.backlogs() - first_backlogs, clock - first_time
        last_clocks = driver.state_clocks()

        stranded = self._follow_up(driver)
        driver.tally_departures(np.full(simulation.lanes, math.inf))
        replay = None
        if self.workload.trace is not None:  # a replay lasts until its last job has left
            work = np.add.reduceat(self.workload.trace.sizes, np.cumsum(counts) - counts.ravel())
            replay = TraceBatches(np.concatenate(usages), tallies["duration"].copy(), work)
            clock[:] = simulation.farms.queues["empty_at"].max()
            tallies["duration"][-1] = max(clock[0] - began[0], 0.0)
            last_clocks = driver.state_clocks()
        tallies["running"] += simulation.standing_cost * tallies["duration"]
        statistics = driver.statistics._replace(usage=usages[-1])
        return Measurements(
            statistics, growth, watched, last_clocks - first_clocks, stranded, replay
        )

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

"""Playing a plan: warm up, count, follow the counted jobs out, and drain."""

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
    """Is set for one run, or for all of its thread's."""

    def __init__(self) -> None:
        super().__init__()
        self._outer = CANCELLED.get()

    def is_set(self) -> bool:
        return super().is_set() or (self._outer is not None and self._outer.is_set())


@dataclass(frozen=True)
class Replay:
    """A trace's consecutive batches of jobs.

    Attributes:
        usage: Each server's `Usage` at the end of each batch.
        durations: The time from each batch's first arrival to that of the next.
    """

    usage: Array
    durations: Array


@dataclass(frozen=True)
class Outcome:
    """What a plan's replications measured. The arrays have a row for each replication.

    Attributes:
        statistics: A tally for each entry of the plan's counts.
        growth: How much each server's backlog rose while it was watched for drift.
        watched: For how long that was. `statistics.usage` covers the same time.
        state_times: How long each server was in each of the `STATES`, in all replications together.
        stranded: How many counted jobs had not left when the plan's follow-up ran out.
        replay: The course of the run, if it played a trace.
    """

    statistics: Statistics
    growth: Array
    watched: Array
    state_times: Array
    stranded: int
    replay: Replay | None = None


@dataclass(frozen=True)
class Experiment:
    """A policy on a workload. Replication i is seeded with `seed` + i."""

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

    def run(self, threads: int | None = None) -> Outcome:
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
        return Outcome(
            statistics=merged([part.statistics for part in parts]),
            growth=np.concatenate([part.growth for part in parts]),
            watched=np.concatenate([part.watched for part in parts]),
            state_times=functools.reduce(np.add, (part.state_times for part in parts)),
            stranded=sum(part.stranded for part in parts),
        )

    def _awaited(self, future: Future[Outcome]) -> Outcome:
        while self.meter is not None and not future.done():
            wait([future], REPORTING_SECONDS)
            self.meter.report()
        return future.result()

    def _groups(self) -> list["Experiment"]:
        """Split the replications. Short ones go in fours, since setting up holds the GIL."""
        counts = self.plan.counts
        is_short = counts.max() + self.plan.warmup <= _SHORT and self.scenario.num_servers <= _FEW
        size = 4 if is_short and counts.shape[1] == REPLICATIONS else 1
        return [
            replace(
                self, plan=replace(self.plan, counts=counts[:, i : i + size]), seed=self.seed + i
            )
            for i in range(0, counts.shape[1], size)
        ]

    def _play(self, stop: threading.Event) -> Outcome:
        counts, warmup = self.plan.counts, self.plan.warmup
        driver = self.begin(stop)
        simulation, tallies, usage = (
            driver.simulation,
            driver.statistics.tallies,
            driver.statistics.usage,
        )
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
            replay = Replay(np.concatenate(usages), tallies["duration"].copy())
            clock[:] = simulation.farms.queues["empty_at"].max()
            tallies["duration"][-1] = max(clock[0] - began[0], 0.0)
            last_clocks = driver.state_clocks()
        tallies["running"] += simulation.standing_cost * tallies["duration"]
        statistics = driver.statistics._replace(usage=usages[-1])
        return Outcome(statistics, growth, watched, last_clocks - first_clocks, stranded, replay)

    def _follow_up(self, driver: Driver) -> int:
        """Keep jobs coming while they could delay a counted one. Return how many of those stay."""
        left, jobs = self.plan.follow_up, _FIRST_FOLLOW_UP
        if not left or all(kind.discipline == "fcfs" for kind in self.scenario.servers):
            return 0
        while (
            exposed := driver.tally_departures(driver.simulation.farms.jobs["arrival"].copy())
        ) and left:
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
        statistics = new_statistics(
            simulation.farms,
            labels=counts.size,
            classes=len(scenario.jobs),
            typical_time=typical_service_time(self.workload),
            records=int(counts.sum()) if self.keep_records else 0,
            batches=1 + len(simulation.farms.store.departures) + simulation.lanes
            if scenario.arrivals.batch
            else 0,
        )
        return Driver(self.policy, simulation, statistics, stop, self.meter)


def available_cores() -> int:
    """Return the number of cores that this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1

"""Playing a plan: warm up, count, and drain."""

import os
import threading
import time
from collections.abc import Callable
from concurrent.futures import CancelledError, ThreadPoolExecutor
from dataclasses import dataclass, replace

import numpy as np

from dispatch_env.engine.record import Array
from dispatch_env.engine.simulation import Simulation
from dispatch_env.engine.state import NONE
from dispatch_env.evaluation import loops
from dispatch_env.evaluation.books import UNCOUNTED, Books, merged, open_books
from dispatch_env.evaluation.plan import Plan
from dispatch_env.load import typical_service_time
from dispatch_env.policy import CompiledPolicy, ObservationPolicy, Policy
from dispatch_env.scenario.model import Scenario
from dispatch_env.traces.trace import Trace

_FIRST_CHUNK = 1024
_CHUNK_SECONDS = 0.02  # compiled code cannot be interrupted, so it comes back for Ctrl-C

Dispatch = Callable[[Array, Array], None]


@dataclass(frozen=True)
class Outcome:
    """What a plan's replications measured. The arrays have a row for each replication.

    Attributes:
        books: A tally for each entry of the plan's counts.
        growth: How much each server's backlog rose while it was watched for drift.
        watched: For how long that was. `books.usage` covers the same time.
    """

    books: Books
    growth: Array
    watched: Array


@dataclass(frozen=True)
class Experiment:
    """A policy on a workload. Replication i is seeded with `seed` + i."""

    scenario: Scenario
    trace: Trace | None
    policy: Policy
    plan: Plan
    seed: int
    keep_records: bool = False

    def run(self, threads: int | None = None) -> Outcome:
        """Play every replication. The outcome is the same on any number of threads."""
        stop = threading.Event()
        replications = self.plan.counts.shape[1]
        if replications == 1 or not isinstance(self.policy, CompiledPolicy):
            return self._play(stop)  # in step, so that a Python function gets them as one batch
        with ThreadPoolExecutor(threads or available_cores()) as pool:
            try:
                parts = list(pool.map(lambda i: self._only(i)._play(stop), range(replications)))
            finally:
                stop.set()
        return Outcome(
            books=merged([part.books for part in parts]),
            growth=np.concatenate([part.growth for part in parts]),
            watched=np.concatenate([part.watched for part in parts]),
        )

    def _only(self, replication: int) -> "Experiment":
        plan = replace(self.plan, counts=self.plan.counts[:, [replication]])
        return replace(self, plan=plan, seed=self.seed + replication)

    def _play(self, stop: threading.Event) -> Outcome:
        counts, warmup = self.plan.counts, self.plan.warmup
        simulation, books = self._begin()
        dispatch = self._dispatcher(simulation, books, stop)
        clock = simulation.farms.jobs["arrival"]
        uncounted = np.full(simulation.lanes, UNCOUNTED)

        # Drift shows best over a long time, so a short run watches part of its warm-up too.
        unwatched = min(warmup, (warmup + int(counts[0].min())) // 2)
        dispatch(np.full(simulation.lanes, unwatched), uncounted)
        first_backlogs, first_time = simulation.backlogs(), clock.copy()
        books.usage[:] = 0
        dispatch(np.full(simulation.lanes, warmup - unwatched), uncounted)

        durations = books.tallies["duration"]
        for jobs, labels in zip(counts, np.arange(counts.size).reshape(counts.shape), strict=True):
            began = clock.copy()
            dispatch(jobs.copy(), labels)
            durations[labels] = clock - began
        if self.trace is not None:  # a replay lasts until its last job has left
            durations[-1] = simulation.farms.queues["empty_at"].max() - began[0]
        books.tallies["running"] += simulation.standing_cost * durations
        growth = simulation.backlogs() - first_backlogs
        loops.drain(simulation.farms, books)
        return Outcome(books, growth, clock - first_time)

    def _begin(self) -> tuple[Simulation, Books]:
        counts, scenario = self.plan.counts, self.scenario
        simulation = Simulation(scenario, self.trace, lanes=counts.shape[1], details=True)
        for lane in range(simulation.lanes):
            simulation.seed(lane, np.random.default_rng(self.seed + lane))
        simulation.restart(np.arange(simulation.lanes), trace_start=0)
        return simulation, open_books(
            labels=counts.size,
            shape=simulation.farms.queues.shape,
            typical_time=typical_service_time(scenario, self.trace),
            records=int(counts.sum()) if self.keep_records else 0,
        )

    def _dispatcher(self, simulation: Simulation, books: Books, stop: threading.Event) -> Dispatch:
        """Return a function that dispatches some number of jobs in each lane, under a label."""
        if isinstance(self.policy, CompiledPolicy):
            return _by_rule(self.policy, simulation, books, stop)
        assert isinstance(self.policy, ObservationPolicy)
        return _by_function(self.policy, simulation, books)


def _by_rule(
    policy: CompiledPolicy, simulation: Simulation, books: Books, stop: threading.Event
) -> Dispatch:
    rule = policy._rule(simulation.scenario)
    own = rule.own(simulation.memory(policy.name, rule)[0])
    chunk = _FIRST_CHUNK

    def dispatch(jobs: Array, labels: Array) -> None:
        nonlocal chunk
        left, label, server = int(jobs[0]), int(labels[0]), NONE
        while left:
            if stop.is_set():
                raise CancelledError
            began, now = time.perf_counter(), min(left, chunk)
            done, server = loops.follow_rule(
                simulation.farms, simulation.workload, books, rule.address, own, now, label, server
            )
            left -= done
            if server != NONE:
                simulation.grow()
            elif done == chunk and time.perf_counter() - began < _CHUNK_SECONDS:
                chunk *= 8

    return dispatch


def _by_function(policy: ObservationPolicy, simulation: Simulation, books: Books) -> Dispatch:
    choose = policy._chooser(simulation)

    def dispatch(jobs: Array, labels: Array) -> None:
        for _ in range(jobs.max()):
            servers = choose()
            while not loops.follow_choices(
                simulation.farms, simulation.workload, books, servers, labels, jobs
            ):
                simulation.grow()

    return dispatch


def available_cores() -> int:
    """Return the number of cores that this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1

"""Calling the compiled loops, and finding them more memory when they ask for it."""

import contextlib
import math
import threading
import time
from concurrent.futures import CancelledError

import numpy as np
from numpy.typing import ArrayLike

from dispatch_env.autoscaler import Autoscaler
from dispatch_env.compiled_policy import CompiledPolicy
from dispatch_env.engine.compiling.record import Array
from dispatch_env.engine.simulation import Simulation
from dispatch_env.engine.state.specs import NONE
from dispatch_env.engine.state.storage import doubled
from dispatch_env.errors import InputError
from dispatch_env.evaluation import loops
from dispatch_env.evaluation.progress import Meter
from dispatch_env.evaluation.server_time import state_clocks
from dispatch_env.evaluation.statistics import Statistics
from dispatch_env.information import has_old_view
from dispatch_env.policy import Policy, is_model, source_of
from dispatch_env.user_models.faults import blaming
from dispatch_env.user_rules.compilation import CustomAutoscaler

_FIRST_CHUNK = 1024
_ENDLESS = 2**50  # jobs
_CHUNK_SECONDS = 0.02  # compiled code cannot be interrupted, so it comes back for Ctrl-C


class Driver:
    """Dispatches a simulation's jobs by a policy, and keeps their statistics.

    A job's label is the index of the tally that it counts towards, or `UNCOUNTED`.
    """

    def __init__(
        self,
        policy: Policy,
        simulation: Simulation,
        statistics: Statistics,
        stop: threading.Event,
        meter: Meter | None = None,
    ) -> None:
        self.simulation = simulation
        self.statistics = statistics
        self._sources = (simulation.source, simulation.dedicated)
        self._stop = stop
        self._meter = meter
        self._chunk = _FIRST_CHUNK
        self._blamed = _compiled_from_files(policy, simulation.workload.autoscaler)
        self._is_compiled = isinstance(policy, CompiledPolicy)
        self._is_managed = simulation.scenario.num_managed > 0
        self._is_bypassed = simulation.scenario.dedicated_rate > 0
        self._is_refreshed = has_old_view(simulation.scenario)
        self._end = math.inf
        self._name, self._is_redirected = policy.name, is_model(policy)
        if isinstance(policy, CompiledPolicy):
            rule = policy.rule_for(simulation.scenario)
            self._address = rule.choose.address(simulation.farms)
            memories = simulation.memory(policy.name, rule)
            self._data = [rule.data(simulation.farms, memory) for memory in memories]
        else:
            self._choose = policy._chooser(simulation)

    def dispatch(self, jobs: ArrayLike, labels: ArrayLike, are_last: bool = False) -> Array:
        """Dispatch a number of jobs in each lane, and return when each lane's next job arrives.

        The jobs get their lane's label, and so does the cost of managed servers until that time.
        After the last jobs of a trace, that cost is counted until the farm is empty instead.
        """
        jobs, labels = (np.full(self.simulation.lanes, each, np.int64) for each in (jobs, labels))
        # An error in a file that the user named is bad input, and no fault of ours.
        with blaming(self._blamed) if self._blamed else contextlib.nullcontext():
            return self._dispatch(jobs, labels, are_last)

    def _dispatch(self, jobs: Array, labels: Array, are_last: bool) -> Array:
        simulation, clock = self.simulation, self.simulation.farms.jobs["arrival"]
        if self._is_bypassed and simulation.scenario.arrivals.varies and jobs.any():
            self._catch_up(labels)  # the first job does not come at time 0
        if self._is_compiled:
            for lane, count in enumerate(jobs.tolist()):
                self._by_rule(lane, count, labels)
        else:
            self._by_function(jobs, labels)
        next_arrivals = clock.copy()
        if self._is_managed:
            if are_last:
                clock[:] = simulation.last_departure()
            self._catch_up(labels)
        return next_arrivals

    def dispatch_until(self, time: float, labels: ArrayLike) -> Array:
        """Like `dispatch`, for the jobs that arrive before a time. The rate must vary."""
        stops = self.simulation.farms.extras.pool.controls["stop_at"]
        stops[:] = self._end = time
        if self._is_bypassed and not time:  # as at any other time, up to the next job
            self._catch_up(np.full(self.simulation.lanes, labels, np.int64))
        next_arrivals = self.dispatch(_ENDLESS if time else 0, labels)
        stops[:] = self._end = math.inf
        return next_arrivals

    def tally_departures(self, times: Array) -> int:
        """Tally the jobs that have left each lane by its time.

        Returns the number of counted jobs that later arrivals could still delay.
        """
        return loops.tally_all_departures(self.simulation.farms, self.statistics, times)

    def state_clocks(self) -> Array:
        """Read the clocks that tell how long each server has been in each state."""
        return state_clocks(self.simulation.farms, self.statistics.usage, self.statistics.inactive)

    def _by_rule(self, lane: int, left: int, labels: Array) -> None:
        data, label, server = self._data[lane], int(labels[lane]), NONE
        while left:
            if self._stop.is_set():
                raise CancelledError
            began, jobs = time.perf_counter(), min(left, self._chunk)
            counting = loops.Counting(self.statistics, lane, label)  # `_grow` replaces these
            done, server = loops.follow_rule(
                self.simulation.farms, self._sources, counting, self._address, data, jobs, server
            )
            left -= done
            if self._meter is not None:
                self._meter.add(done)
            if server == loops.STOPPED:
                return
            if server == loops.ASKING:
                self.simulation.answer_ticks()
                server = NONE
            elif server == loops.UNFINISHED:
                self._catch_up(labels)
                server = NONE
            elif server != NONE:
                self._grow()
            elif done == self._chunk and time.perf_counter() - began < _CHUNK_SECONDS:
                self._chunk *= 8

    def _by_function(self, jobs: Array, labels: Array) -> None:
        simulation, left = self.simulation, self._jobs_left(jobs)
        while left:
            if self._stop.is_set():
                raise CancelledError
            servers = self._choose_among_open(labels) if self._is_managed else self._choose()
            while not loops.follow_choices(
                simulation.farms, simulation.source, self.statistics, servers, labels, jobs
            ):
                self._grow()
            if self._is_bypassed or (self._is_refreshed and not self._is_managed):
                self._catch_up(labels)
            before, left = left, sum(jobs.tolist())
            if self._meter is not None:
                self._meter.add(before - left)
            if self._end < math.inf:
                left = self._jobs_left(jobs)

    def _jobs_left(self, jobs: Array) -> int:
        """Leave no jobs to the lanes whose time is up, and return how many the others have."""
        jobs[self.simulation.farms.jobs["arrival"] >= self._end] = 0
        return int(jobs.sum())

    def _choose_among_open(self, labels: Array) -> Array:
        """Ask a Python policy. Only a model may miss, as the env that it was trained on allows."""
        self._catch_up(labels)
        servers = self._choose()
        if not (self._is_redirected or self.simulation.are_open(servers).all()):
            raise InputError(
                f"{self._name} chose a managed server that is released or in its setup. Keep to "
                'those whose feature "closed" is 0, or whose action_masks are true.'
            )
        return servers

    def _grow(self) -> None:
        self.simulation.grow()
        self.statistics = self.statistics._replace(batches=doubled(self.statistics.batches))

    def _catch_up(self, labels: Array) -> None:
        simulation = self.simulation
        while not loops.catch_up(simulation.farms, self._sources, self.statistics, labels):
            if simulation.answer_ticks():
                continue
            records = self.statistics.dedicated_records
            if 0 < len(records) < -simulation.dedicated.jobs["index"][0]:
                self.statistics = self.statistics._replace(dedicated_records=doubled(records))
            else:
                self._grow()


def _compiled_from_files(policy: Policy, autoscaler: Autoscaler | None) -> str:
    """Return the names of the users' files whose code the loops call. Its errors tell no place."""
    names = [policy.name] if isinstance(policy, CompiledPolicy) and source_of(policy) else []
    if isinstance(autoscaler, CustomAutoscaler) and autoscaler.is_from_file:
        names.append(autoscaler.name)
    return " or ".join(names)

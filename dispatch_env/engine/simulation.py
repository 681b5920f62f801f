"""`Simulation`: the Python object that owns the arrays of many farms and of their arrivals."""

import copy
from typing import Any, cast

import numpy as np

from dispatch_env.common import limits
from dispatch_env.engine.compiling.jit import Kernel
from dispatch_env.engine.compiling.pointers import refer
from dispatch_env.engine.compiling.record import Array
from dispatch_env.engine.dispatching.admission import clear
from dispatch_env.engine.dispatching.batches import first_arrival
from dispatch_env.engine.dispatching.dedicated import (
    Dedicated,
    build_dedicated,
    first_dedicated_job,
)
from dispatch_env.engine.dispatching.reports import begin_view
from dispatch_env.engine.dispatching.status import actual_backlog, is_available, is_open
from dispatch_env.engine.dispatching.views import show_job, view_of
from dispatch_env.engine.observation.features import observe_all
from dispatch_env.engine.rules import Rule, RuleData, ask, require_open
from dispatch_env.engine.scaling.autoscalers import HOLD_ALL, Adviser, CompiledAutoscaler
from dispatch_env.engine.scaling.ticks import begin_scaling
from dispatch_env.engine.state.farms import Farms, PlainFarms, build_farms, farm_in, grown
from dispatch_env.engine.state.specs import NONE
from dispatch_env.engine.streams.jobs import JobSource, build_job_source
from dispatch_env.errors import InputError
from dispatch_env.workload import Workload, profile_of, rate_varies, typical_service_time

ANYWHERE = -1


class Simulation:
    """Independent farms, called lanes, that share a workload. Each is an env or a replication.

    All state is in arrays, so a copy or a pickle continues exactly as the original would.

    Args:
        workload: The scenario, any trace that replaces its jobs, and any autoscaler.
        lanes: The number of farms.
        details: Whether to keep what is needed to account for each job when it has left.
        threads: How many may step the lanes at once.

    Attributes:
        standing_cost: The cost per unit time that nothing can avoid, as of never-off servers.
        loads: Each lane's load, or None if all have the workload's.
    """

    def __init__(self, workload: Workload, lanes: int, details: bool, threads: int = 1) -> None:
        scenario, trace = workload.scenario, workload.trace
        if trace is not None and scenario.dedicated_rate:
            raise InputError(
                "a trace replaces all of a scenario's jobs, and has none for its dedicated "
                "streams. Remove dedicated_rate, or the trace."
            )
        if scenario.dedicated_rate > limits.DEDICATED_JOBS * scenario.arrival_rate:
            raise InputError(
                f"{scenario.dedicated_rate / scenario.arrival_rate:.3g} dedicated jobs would come "
                f"for each one to dispatch, and the limit is {limits.DEDICATED_JOBS:,}. Check the "
                "units of dedicated_rate, or raise the load."
            )
        check_pace(workload)
        self.workload = workload
        self.scenario = scenario
        self.lanes = lanes
        self.loads: Array | None = None
        self.farms = build_farms(workload, lanes, details, threads)
        self.source = build_job_source(workload, lanes)
        plain = isinstance(self.farms, PlainFarms) and self.farms.information is None
        self.dedicated = cast(Dedicated, None if plain else build_dedicated(scenario, self.farms))
        self.standing_cost = float(self.farms.servers["standing_cost"].sum())
        self._memories: dict[tuple[str, int, bool], Array] = {}
        self._is_newly_seeded = np.ones(lanes, bool)
        self._history: list[Array] | None = None
        if scenario.num_managed:
            self._autoscaler = workload.autoscaler or HOLD_ALL
            self._autoscaler.check(scenario)
            self._adviser = Adviser(self._autoscaler, lanes)
            self._connect_autoscaler()

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if self.scenario.num_managed:  # an address holds in one process only
            self._connect_autoscaler()

    def _connect_autoscaler(self) -> None:
        """Let the engine call a compiled autoscaler by itself."""
        if isinstance(autoscaler := self._autoscaler, CompiledAutoscaler):
            farms, rule = self.farms, autoscaler.rule
            pool, shape = farms.extras.pool, (self.lanes, rule.memory_size)
            pool.spec["address"] = rule.choose.address(farms)
            pool.spec["foresight"] = autoscaler.foresight
            memory = pool.memory if pool.memory.shape == shape else np.zeros(shape)
            pool = pool._replace(**rule.data(farms, memory)._asdict())
            self.farms = farms._replace(extras=farms.extras._replace(pool=pool))

    def answer_ticks(self) -> bool:
        """Ask an autoscaler that is not compiled wherever a tick waits. Return whether any did."""
        if not self.scenario.num_managed:
            return False
        pool = self.farms.extras.pool
        lanes = np.flatnonzero(pool.controls["is_asking"] & (pool.controls["answer"] == NONE))
        if not len(lanes):
            return False
        pool.controls["answer"][lanes] = self._adviser.answers(self.farms, lanes)
        if self._history is not None:
            self._history.append(pool.metrics[lanes])
        return True

    def record_ticks(self, history: list[Array]) -> None:
        """Leave every tick to `answer_ticks`, which then adds its metrics to a list."""
        self.farms.extras.pool.spec["address"], self._history = 0, history

    def last_departure(self) -> float:
        """Return when the last job would leave the first lane, if no other came."""
        farms = copy.deepcopy(self.farms)
        farms.jobs["arrival"] = np.finfo(float).max / 2
        _backlogs(farms, np.empty(farms.queues.shape))  # which lets servers of several cores finish
        return float(farms.queues["empty_at"][0].max())

    def seed(self, lane: int, generator: np.random.Generator) -> None:
        """Give a lane new streams for its jobs and for randomised policies."""
        self._is_newly_seeded[lane] = True
        sources = [(self.source.streams, self.farms.jobs)]
        if self.scenario.dedicated_rate:
            sources.append((self.dedicated.streams, self.dedicated.jobs))
        for streams, jobs in sources:
            a, b, c, jobs["key"][lane] = generator.integers(2**64, size=4, dtype=np.uint64)
            streams[lane] = (a, b, c, 1)

    def seed_all_alike(self, generator: np.random.Generator) -> None:
        """Give every lane the same new streams, which is far quicker than seeding each."""
        self.seed(0, generator)
        self.source.streams[:] = self.source.streams[0]
        self.farms.jobs["key"] = self.farms.jobs["key"][0]
        if self.scenario.dedicated_rate:
            self.dedicated.streams[:] = self.dedicated.streams[0]

    def restart(self, lanes: Array, trace_start: int = ANYWHERE, time: Any = None) -> None:
        """Empty some lanes and draw their first jobs. Their streams carry on.

        So does a profile, from where the last episode ended, unless a `time` in it is given or the
        lane has been seeded since. Episodes that are shorter than its period thus cover all of it.
        """
        if (profile := profile_of(self.workload)) is not None:
            starts = self.farms.extras.modulator.phases["start"]
            if time is None:
                next_ticks = self.farms.extras.pool.controls["next_tick"]
                reached = starts + np.minimum(self.farms.jobs["arrival"], next_ticks)
                time = np.where(self._is_newly_seeded, 0.0, reached)[lanes]
            starts[lanes], self._is_newly_seeded[lanes] = time % profile.period, False
        _restart(self.farms, self.source, self.dedicated, lanes, trace_start)
        for memory in self._memories.values():
            memory[lanes] = 0

    def grow(self) -> None:
        """Make more memory available to the queues."""
        self.farms = grown(self.farms)

    def backlogs(self) -> Array:
        """Return every server's actual backlog, a row for each lane."""
        backlogs = np.empty(self.farms.queues.shape)
        _backlogs(self.farms, backlogs)
        return backlogs

    def masks(self, shown: Array) -> Array:
        """Return which shown servers may take the job, and have room for it.

        Room does not count where no server has any, or where queues are unseen.
        """
        masks = np.ones(shown.shape, bool)
        if not isinstance(self.farms, PlainFarms):
            _find_vacancies(self.farms, shown, self.scenario.sees_queues, masks)
        return masks

    def are_open(self, servers: Array) -> Array:
        """Return whether each lane's server may be sent jobs."""
        masks = np.ones((self.lanes, 1), bool)
        if self.scenario.num_managed:
            _find_vacancies(self.farms, servers.reshape(-1, 1).copy(), False, masks)
        return masks[:, 0]

    def positions(self) -> Array:
        """Return the server at each position of an unsorted observation, a row for each lane."""
        return np.tile(np.arange(self.scenario.num_choices), (self.lanes, 1))

    def observe(self, layout: Array, shown: Array, width: int) -> Array:
        """Return every lane's observation, and update `shown` to the order of its servers."""
        observations = np.empty((self.lanes, width), np.float32)
        _observe(self.farms, layout, shown, observations)
        return observations

    def memory(self, owner: str, rule: Rule) -> Array:
        """Return the memory that a policy has here, a row for each lane."""
        key = (owner, rule.memory_size, rule.remembers)
        if key not in self._memories:
            self._memories[key] = np.zeros((self.lanes, rule.memory_size))
        return self._memories[key]

    def remembers_as(self, other: "Simulation") -> Array:
        """Return, for each lane, whether policies have the same memory here as in `other`."""
        same = np.ones(self.lanes, bool)
        for key, memory in self._memories.items():
            if key[-1]:
                same &= (memory == other._memories[key]).all(axis=1)
        return same

    def decide(self, owner: str, rule: Rule) -> Array:
        """Return the server that a rule picks in each lane."""
        memory = self.memory(owner, rule)
        servers = np.empty(self.lanes, np.int64)
        data = rule.data(self.farms, memory[0])
        _decide(self.farms, rule.choose.address(self.farms), data, memory, servers)
        return servers


def check_pace(workload: Workload) -> None:
    """Refuse a workload in which so much happens between two jobs that a run would never end."""
    _check_pace_of_breakdowns(workload)
    _check_pace_of_variation(workload)


def _check_pace_of_breakdowns(workload: Workload) -> None:
    """Refuse breakdowns so brief that a run would never get through them."""
    scenario, gap = workload.scenario, _mean_gap(workload)
    if not scenario.has_breakdowns:
        return
    for kind in scenario.servers:
        time = max(gap, workload.mean_size / scenario.effective_speed(kind))
        if kind.breakdowns and time > limits.BREAKDOWNS * kind.breakdowns._cycle:
            raise InputError(
                f"a server would break down {time / kind.breakdowns._cycle:.3g} times for each "
                "job. Check the units of up and down, or give it a lower speed instead."
            )


def _check_pace_of_variation(workload: Workload) -> None:
    """Refuse bursts, periods or intervals so brief that a run would never get through them."""
    scenario, bursts = workload.scenario, workload.scenario.arrivals.bursts
    cycle = bursts.length + bursts.gap if bursts and rate_varies(workload) else np.inf
    if (count := _mean_gap(workload) / cycle) > limits.BURSTS:
        raise InputError(
            f"there would be {count:.3g} bursts for each job. Check the units of their length and "
            "gap."
        )
    profile = profile_of(workload)
    if profile and (count := _mean_gap(workload) / profile.period) > limits.PERIODS:
        raise InputError(f"{count:.3g} periods would pass for each job. Check the period's units.")
    if scenario.num_managed:
        time = max(_mean_gap(workload), typical_service_time(workload))
        if (count := time / scenario.scaling_interval) > limits.INTERVALS:
            raise InputError(
                f"the autoscaler would decide {count:.3g} times for each job. Check the units, or "
                "give a longer interval in [autoscaler]."
            )


def _mean_gap(workload: Workload) -> float:
    trace = workload.trace
    return 1 / workload.scenario.arrival_rate if trace is None else trace.duration / len(trace)


@Kernel
def _restart(
    farms: Farms, source: JobSource, dedicated: Dedicated, lanes: Array, trace_start: int
) -> None:
    for lane in lanes:
        farm = farm_in(farms, lane)
        clear(farm)
        first_arrival(farm, source, lane, trace_start)
        first_dedicated_job(farms, source, dedicated, lane)
        begin_scaling(farm, source)
        begin_view(farm)


@Kernel
def _backlogs(farms: Farms, backlogs: Array) -> None:
    for lane in range(len(backlogs)):
        for server in range(len(farms.servers)):
            backlogs[lane, server] = actual_backlog(farm_in(farms, lane), server)


@Kernel
def _find_vacancies(farms: Farms, shown: Array, needs_room: bool, masks: Array) -> None:
    for lane in range(len(masks)):
        show_job(farm_in(farms, lane))
        farm, has_room = view_of(farm_in(farms, lane)), False
        for position, server in enumerate(shown[lane]):
            masks[lane, position] = needs_room and is_available(farm, server)
            has_room |= masks[lane, position]
        for position in range(0 if has_room else shown.shape[1]):
            masks[lane, position] = is_open(farm, shown[lane, position])


@Kernel
def _observe(farms: Farms, layout: Array, shown: Array, observations: Array) -> None:
    observe_all(farms, layout[0], shown, observations, range(len(shown)))


@Kernel
def _decide(farms: Farms, rule_address: int, data: RuleData, memory: Array, servers: Array) -> None:
    for lane in range(len(servers)):
        data_in_lane = RuleData(data.parameters, data.table, memory[lane])
        farm = farm_in(farms, lane)
        show_job(farm)
        servers[lane] = ask(rule_address, refer((view_of(farm), data_in_lane)), len(farms.servers))
        require_open(farm, servers[lane])

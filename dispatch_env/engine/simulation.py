"""`Simulation`: the Python object that owns the arrays of many farms and of their arrivals."""

from typing import cast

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
from dispatch_env.engine.dispatching.status import actual_backlog, is_full
from dispatch_env.engine.observation.features import observe_all
from dispatch_env.engine.rules import Rule, RuleData, ask
from dispatch_env.engine.state.farms import Farms, PlainFarms, build_farms, farm_in, grown
from dispatch_env.engine.streams.jobs import JobSource, build_job_source
from dispatch_env.errors import InputError
from dispatch_env.workload import Workload

ANYWHERE = -1


class Simulation:
    """Independent farms, called lanes, that share a workload. Each is an env or a replication.

    All state is in arrays, so a copy or a pickle continues exactly as the original would.

    Args:
        workload: The scenario, and any trace that replaces its jobs.
        lanes: The number of farms.
        details: Whether to keep what is needed to account for each job when it has left.
        threads: How many may step the lanes at once.

    Attributes:
        standing_cost: The cost per unit time of the servers that are never off.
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
        _check_pace_of_breakdowns(workload)
        self.workload = workload
        self.scenario = scenario
        self.lanes = lanes
        self.farms = build_farms(workload, lanes, details, threads)
        self.source = build_job_source(workload, lanes)
        plain = isinstance(self.farms, PlainFarms)
        self.dedicated = cast(Dedicated, None if plain else build_dedicated(scenario, self.farms))
        self.standing_cost = float(self.farms.servers["standing_cost"].sum())
        self._memories: dict[tuple[str, int, bool], Array] = {}

    def seed(self, lane: int, generator: np.random.Generator) -> None:
        """Give a lane new streams for its jobs and for randomised policies."""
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

    def restart(self, lanes: Array, trace_start: int = ANYWHERE) -> None:
        """Empty some lanes and draw their first jobs. Their streams carry on."""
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
        """Return which shown servers have room. All count, where none has or queues are unseen."""
        masks = np.ones(shown.shape, bool)
        if self.scenario.sees_queues and not isinstance(self.farms, PlainFarms):
            _find_vacancies(self.farms, shown, masks)
            masks[~masks.any(axis=1)] = True
        return masks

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


def _check_pace_of_breakdowns(workload: Workload) -> None:
    """Refuse breakdowns so brief that a run would never get through them."""
    scenario, trace = workload.scenario, workload.trace
    if not scenario.has_breakdowns:
        return
    gap = 1 / scenario.arrival_rate if trace is None else trace.duration / len(trace)
    for kind in scenario.servers:
        time = max(gap, workload.mean_size / scenario.effective_speed(kind))
        if kind.breakdowns and time > limits.BREAKDOWNS * kind.breakdowns._cycle:
            raise InputError(
                f"a server would break down {time / kind.breakdowns._cycle:.3g} times for each "
                "job. Check the units of up and down, or give it a lower speed instead."
            )


@Kernel
def _restart(
    farms: Farms, source: JobSource, dedicated: Dedicated, lanes: Array, trace_start: int
) -> None:
    for lane in lanes:
        farm = farm_in(farms, lane)
        clear(farm)
        first_arrival(farm, source, lane, trace_start)
        first_dedicated_job(farms, source, dedicated, lane)


@Kernel
def _backlogs(farms: Farms, backlogs: Array) -> None:
    for lane in range(len(backlogs)):
        for server in range(len(farms.servers)):
            backlogs[lane, server] = actual_backlog(farm_in(farms, lane), server)


@Kernel
def _find_vacancies(farms: Farms, shown: Array, masks: Array) -> None:
    for lane in range(len(masks)):
        for position in range(shown.shape[1]):
            masks[lane, position] = not is_full(farm_in(farms, lane), shown[lane, position])


@Kernel
def _observe(farms: Farms, layout: Array, shown: Array, observations: Array) -> None:
    observe_all(farms, layout[0], shown, observations, range(len(shown)))


@Kernel
def _decide(farms: Farms, rule_address: int, data: RuleData, memory: Array, servers: Array) -> None:
    for lane in range(len(servers)):
        data_in_lane = RuleData(data.parameters, data.table, memory[lane])
        question = refer((farm_in(farms, lane), data_in_lane))
        servers[lane] = ask(rule_address, question, len(farms.servers))

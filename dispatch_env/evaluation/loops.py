"""The compiled loops that dispatch jobs and keep the books."""

from typing import NamedTuple

from dispatch_env.engine.compiling.jit import Kernel, extra, inline
from dispatch_env.engine.compiling.pointers import refer
from dispatch_env.engine.compiling.record import Array, unsigned
from dispatch_env.engine.costs.impact import actual_timing
from dispatch_env.engine.dispatching.admission import enqueue, has_room
from dispatch_env.engine.dispatching.batches import bound_server, jobs_together, next_arrival
from dispatch_env.engine.dispatching.dedicated import (
    Dedicated,
    has_dedicated_streams,
    next_dedicated_job,
)
from dispatch_env.engine.dispatching.information import note_decision
from dispatch_env.engine.dispatching.status import is_full, reorders
from dispatch_env.engine.rules import RuleData, ask
from dispatch_env.engine.state.farms import Farm, Farms, farm_in, seen_by
from dispatch_env.engine.state.specs import NONE
from dispatch_env.engine.state.storage import needs_room
from dispatch_env.engine.streams.jobs import JobSource
from dispatch_env.evaluation.statistics import (
    UNCOUNTED,
    Statistics,
    tally_admission,
    tally_arrival,
    tally_departures,
    tally_loss,
)

UNFINISHED = -2

Sources = tuple[JobSource, Dedicated]


class Order(NamedTuple):
    """How many jobs to dispatch, where, and under which label."""

    lane: int
    jobs: int
    label: int


@Kernel
def follow_rule(
    farms: Farms,
    sources: Sources,
    statistics: Statistics,
    rule_address: int,
    data: RuleData,
    order: Order,
    server: int,
) -> tuple[int, int]:
    """Dispatch jobs in one lane, and return how many there was memory for.

    If it ran short, the server that was picked last is returned too. Pass it back as `server`, so
    that the rule is not asked twice about one job. UNFINISHED in its place means that
    `admit_dedicated` has yet to succeed. Otherwise both are NONE.
    """
    lane, jobs, label = unsigned(order.lane), order.jobs, order.label
    farm = farm_in(farms, lane)
    question = refer((farm, data))
    for done in range(jobs):
        if server == NONE:
            server = bound_server(farm)
        if server == NONE:
            server = ask(rule_address, question, len(farm.servers))
        if not _prepare(farm, unsigned(server), statistics):
            return done, server
        _dispatch(farm, lane, unsigned(server), label, statistics)
        next_arrival(farm, sources[0], lane)
        if has_dedicated_streams(farm) and not _admit_dedicated(
            farms, sources, lane, label, statistics
        ):
            return done + 1, UNFINISHED
        server = NONE
    return jobs, NONE


@Kernel
def follow_choices(
    farms: Farms,
    source: JobSource,
    statistics: Statistics,
    servers: Array,
    labels: Array,
    left: Array,
) -> bool:
    """Follow one decision in each lane that has any jobs `left`, or none if memory is short."""
    for lane in range(len(servers)):
        farm = farm_in(farms, lane)
        if bound_server(farm) != NONE:  # the lane's count had run out within a batch
            servers[lane] = bound_server(farm)
        if left[lane] and not _prepare(farm, servers[lane], statistics):
            return False
    for lane in range(len(servers)):
        farm = farm_in(farms, lane)
        for _ in range(min(jobs_together(farm), left[lane])):
            _dispatch(farm, lane, servers[lane], labels[lane], statistics)
            next_arrival(farm, source, lane)
            left[lane] -= 1
    return True


@Kernel
def admit_dedicated(farms: Farms, sources: Sources, statistics: Statistics, labels: Array) -> bool:
    """Admit the jobs that come before each lane's next dispatched one, as far as memory allows."""
    for lane in range(len(labels)):
        if not _admit_dedicated(farms, sources, lane, labels[lane], statistics):
            return False
    return True


@Kernel
def tally_all_departures(farms: Farms, statistics: Statistics, times: Array) -> int:
    """Enter the jobs that have left each lane by its time.

    Returns how many counted jobs are still at servers where later ones could overtake them.
    """
    exposed = 0
    for lane in range(len(farms.jobs)):
        farm = farm_in(farms, lane)
        for server in range(len(farms.servers)):
            tally_departures(farm, server, times[lane], statistics)
            exposed += _exposed(farm, server)
    return exposed


@extra(0)
def _exposed(farm: Farm, server: int) -> int:
    queue, exposed = farm.queues[server], 0
    if reorders(farm, server):
        for slot in range(queue.first, queue.first + queue.end - queue.head):
            exposed += farm.extras.present[slot].label != UNCOUNTED
    return exposed


@extra(True, large=True)
def _admit_dedicated(
    farms: Farms, sources: Sources, lane: int, label: int, statistics: Statistics
) -> bool:
    source, dedicated = sources
    farm, progress = seen_by(farms, lane, dedicated.jobs[lane]), dedicated.progress[lane]
    while farm.job.arrival <= farms.jobs[lane].arrival:
        if 0 < len(statistics.dedicated_records) < -farm.job.index:
            return False
        if not _prepare(farm, progress.server, statistics):
            return False
        _dispatch(farm, lane, progress.server, label, statistics)
        next_dedicated_job(farms, source, dedicated, lane)
    return True


@inline
def _prepare(farm: Farm, server: int, statistics: Statistics) -> bool:
    """Make room at a server, having entered the jobs that it is about to forget."""
    if needs_room(farm.queues[server], jobs_together(farm)):
        tally_departures(farm, server, farm.job.arrival, statistics)
    return has_room(farm, server)


@inline
def _dispatch(farm: Farm, lane: int, server: int, label: int, statistics: Statistics) -> None:
    tally_arrival(farm, label, statistics)
    note_decision(farm, server)
    if is_full(farm, server):
        tally_loss(farm, server, label, statistics)
    else:
        timing = actual_timing(farm, server)
        tally_admission(farm, server, timing, label, statistics, statistics.usage[lane, server])
        enqueue(farm, server, timing.setup, (timing.service, timing.service), label)

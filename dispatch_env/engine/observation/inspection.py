"""Looking at a server's jobs one by one, for users' policies and for rendering."""

from enum import IntEnum

from dispatch_env.engine.compiling.jit import Kernel, extra, hook, implements, inline
from dispatch_env.engine.compiling.record import Array, Record
from dispatch_env.engine.dispatching import views
from dispatch_env.engine.dispatching.estimates import left_in_queue
from dispatch_env.engine.dispatching.status import (
    backlog,
    done_at,
    is_off,
    queue_length,
    reorders,
    setup_left,
)
from dispatch_env.engine.servers import lines
from dispatch_env.engine.servers.breakdowns import is_down, is_unreliable, own_now
from dispatch_env.engine.state.farms import Farm, Farms, farm_in
from dispatch_env.engine.state.views import View
from dispatch_env.engine.streams.clock import as_decimal, slack_now


class ServerState(IntEnum):
    """What a server is doing."""

    OFF = 0
    SETUP = 1
    BUSY = 2
    IDLE = 3
    DOWN = 4


class ServerSummary(Record):
    """What a picture shows of one server. `state` is a `ServerState`."""

    server: int
    state: int
    jobs: int
    backlog: float
    setup_left: float


@inline
def remaining(farm: Farm, server: int, position: int) -> float:
    """Return the service time left of a job at an advanced server. Job 0's includes any setup."""
    return as_decimal(farm.job, _remaining(farm, server, position))


@hook
def _remaining(farm: Farm, server: int, position: int) -> float:
    if reorders(farm, server):
        return _remaining_in_line(farm, server, position)
    slot = farm.queues[server].head + position
    if position:
        return _own_departure(farm, server, slot) - _own_departure(farm, server, slot - 1)
    return backlog(farm, server) - (done_at(farm, server) - _own_departure(farm, server, slot))


@implements(_remaining, View)
def _believed_remaining(farm: Farm, server: int, position: int) -> float:
    if reorders(farm, server):
        views.show_line(farm, server)
        return _remaining_in_line(farm, server, position)
    behind, number = views.actual(farm), views.number(farm, server)
    if views.shows_estimates(farm):
        return left_in_queue(behind, number, position)
    return _remaining(behind, number, position)


@inline
def _own_departure(farm: Farm, server: int, slot: int) -> float:
    return _rank(farm, slot) if is_unreliable(farm, server) else float(farm.store.departures[slot])


@extra(0.0)
def _rank(farm: Farm, slot: int) -> float:
    return float(farm.store.details[slot].rank)


@extra(0.0, large=True)
def _remaining_in_line(farm: Farm, server: int, position: int) -> float:
    line, time = lines.line_at(farm, server), own_now(farm, server)
    lines.put_in_order(line, farm.extras.spare, time)
    setup = 0.0 if position else setup_left(farm, server)
    return setup + lines.remaining_in_line(line, position, time)


@Kernel
def summarise_servers(farms: Farms, lane: int, summaries: Array, times: Array) -> None:
    """Fill in each `ServerSummary`, and in its row of `times` the service left of its first jobs.

    The farms must keep their jobs' details.
    """
    farm = farm_in(farms, lane)
    for row, summary in enumerate(summaries):
        server = summary.server
        summary.jobs, summary.backlog = queue_length(farm, server), backlog(farm, server)
        summary.setup_left = setup_left(farm, server)
        if summary.jobs and not _has_extras(farm):
            start = farm.store.details[farm.queues[server].head].start
            wait = start - farm.job.arrival
            summary.setup_left = wait if wait > slack_now(farm.job) else 0.0
        for position in range(min(summary.jobs, times.shape[1])):
            times[row, position] = remaining(farm, server, position)
        times[row, 0] -= summary.setup_left
        if is_down(farm, server):
            summary.state = ServerState.DOWN.value
        elif not summary.jobs:
            summary.state = (ServerState.OFF if is_off(farm, server) else ServerState.IDLE).value
        else:
            is_waking = summary.setup_left > 0
            summary.state = (ServerState.SETUP if is_waking else ServerState.BUSY).value


@extra(False)
def _has_extras(farm: Farm) -> bool:
    return len(farm.extras.features) > 0

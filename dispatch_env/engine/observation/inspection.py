"""A server's jobs one by one, for users' policies and for pictures."""

from enum import IntEnum

from dispatch_env.engine.compiling.jit import Kernel, extra, inline
from dispatch_env.engine.compiling.record import Array, Record
from dispatch_env.engine.dispatching.status import (
    backlog,
    done_at,
    is_off,
    queue_length,
    reorders,
    setup_left,
)
from dispatch_env.engine.servers import scheduler
from dispatch_env.engine.servers.breakdowns import is_down, is_unreliable, own_now
from dispatch_env.engine.state.farms import Farm, Farms, farm_in
from dispatch_env.engine.streams.clock import as_decimal, slack_now


class Power(IntEnum):
    """What a server is doing."""

    OFF = 0
    SETUP = 1
    BUSY = 2
    IDLE = 3
    DOWN = 4


class Glance(Record):
    """A server at a glance."""

    server: int
    power: int
    jobs: int
    backlog: float
    setup_left: float


@inline
def remaining(farm: Farm, server: int, position: int) -> float:
    """Return the service time left of a job at an advanced server. Job 0's includes any setup."""
    return as_decimal(farm.job, _remaining(farm, server, position))


@inline
def _remaining(farm: Farm, server: int, position: int) -> float:
    if reorders(farm, server):
        return _remaining_in_line(farm, server, position)
    slot = farm.queues[server].head + position
    if position:
        return _own_departure(farm, server, slot) - _own_departure(farm, server, slot - 1)
    return backlog(farm, server) - (done_at(farm, server) - _own_departure(farm, server, slot))


@inline
def _own_departure(farm: Farm, server: int, slot: int) -> float:
    return _rank(farm, slot) if is_unreliable(farm, server) else float(farm.store.departures[slot])


@extra(0.0)
def _rank(farm: Farm, slot: int) -> float:
    return float(farm.store.details[slot].rank)


@extra(0.0, large=True)
def _remaining_in_line(farm: Farm, server: int, position: int) -> float:
    line, time = scheduler.line_at(farm, server), own_now(farm, server)
    scheduler.put_in_order(line, farm.extras.spare, time)
    setup = 0.0 if position else setup_left(farm, server)
    return setup + scheduler.remaining_in_line(line, position, time)


@Kernel
def glance(farms: Farms, lane: int, glances: Array, times: Array) -> None:
    """Fill in each `Glance`, and its row of the first jobs' times. The farms must keep details."""
    farm = farm_in(farms, lane)
    for row, seen in enumerate(glances):
        server = seen.server
        seen.jobs, seen.backlog = queue_length(farm, server), backlog(farm, server)
        seen.setup_left = setup_left(farm, server)
        if seen.jobs and not _has_extras(farm):
            start = farm.store.details[farm.queues[server].head].start
            wait = start - farm.job.arrival
            seen.setup_left = wait if wait > slack_now(farm.job) else 0.0
        for position in range(min(seen.jobs, times.shape[1])):
            times[row, position] = remaining(farm, server, position)
        times[row, 0] -= seen.setup_left
        if is_down(farm, server):
            seen.power = Power.DOWN.value
        elif seen.jobs:
            seen.power = Power.SETUP.value if seen.setup_left > 0 else Power.BUSY.value
        else:
            seen.power = Power.OFF.value if is_off(farm, server) else Power.IDLE.value


@extra(False)
def _has_extras(farm: Farm) -> bool:
    return len(farm.extras.features) > 0

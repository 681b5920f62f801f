"""The features of each server that both the scorer and the value network begin with."""

from dispatch_env import Scenario
from dispatch_env.engine.api import (
    Array,
    Cost,
    Farm,
    Observer,
    Record,
    added_work,
    backlog,
    choice,
    cores,
    distinct_servers,
    hides_queues,
    hides_sizes,
    immediate_cost,
    inline,
    is_managed,
    is_open,
    jobs_together,
    presumed_backlog,
    queue_length,
    setup_time,
    speed,
    tolerance,
    unsigned,
    upfront_cost,
    usual_service_time,
)


class Units(Record):
    """The factors that make quantities scale-free."""

    per_time: float
    per_cost: float
    per_speed: float
    per_kind: float
    usual_size: float


class ServerFeatures(Record):
    """A server as the dispatcher sees it, in scale-free units.

    Where sizes are hidden, every job counts as one of the usual size. The array of these records
    also holds the servers' order by work, in the field `shift`. `ranked` reads it.
    """

    work: float  # its backlog
    added: float  # what the arriving job would add to that
    speed: float  # of all its cores, as a multiple of the mean server's
    shift: int  # the server with the i-th least work is i + shift[i], so zeros are a valid order


SERVER, UNITS = ServerFeatures.dtype, Units.dtype
WORDS = ServerFeatures.dtype.itemsize // 8


def units_of(scenario: Scenario, observer: Observer, cost_unit: float) -> Array:
    """Return the `Units`, as an array of one record."""
    speeds = sum(kind.count * kind.speed * kind.cores for kind in scenario.servers)
    fields = {
        "per_time": 1 / observer.time_unit,
        "per_cost": 1 / cost_unit,
        "per_speed": scenario.num_servers / speeds,
        "per_kind": 1 / max(len(distinct_servers(scenario)) - 1, 1),
        "usual_size": observer.size_unit,
    }
    return Units.array([fields])


@inline
def compute(farm: Farm, units: Units, seen: Array) -> None:
    """Fill in the `ServerFeatures` of each server that the dispatcher sees, and sort them by work.

    The order that the previous job left is nearly right, which makes an insertion sort fast.
    """
    for position in range(len(seen)):
        own, server = seen[position], choice(farm, position)
        own.work = work_at(farm, units, server) * units.per_time
        own.added = work_added(farm, units, server) * units.per_time
        own.speed = speed(farm, server) * cores(farm, server) * units.per_speed
    if is_managed(farm):
        _set_closed_aside(farm, seen)
    for first in range(1, len(seen)):
        rank, server = first, ranked(seen, first)
        error = work_error(farm, units, seen[server].work)
        while rank > 0 and _is_behind(seen, ranked(seen, rank - 1), server, error):
            seen[rank].shift = seen[unsigned(rank - 1)].shift - 1
            rank = unsigned(rank - 1)
        seen[rank].shift = server - rank


@inline
def work_at(farm: Farm, units: Units, server: int) -> float:
    """Return a server's backlog, or what stands in for it where that is hidden."""
    if hides_queues(farm):
        return presumed_backlog(farm, server)
    if hides_sizes(farm):
        pace = speed(farm, server) * cores(farm, server)
        return queue_length(farm, server) * units.usual_size / pace
    return backlog(farm, server)


@inline
def work_added(farm: Farm, units: Units, server: int) -> float:
    """Return what the arriving job would add to a server's `work_at`."""
    if hides_queues(farm):
        return jobs_together(farm) * usual_service_time(farm, server)
    if hides_sizes(farm):
        pace = speed(farm, server) * cores(farm, server)
        return setup_time(farm, server) + jobs_together(farm) * units.usual_size / pace
    return added_work(farm, server)


@inline
def _set_closed_aside(farm: Farm, seen: Array) -> None:
    """Show a closed server as the busiest one, and without speed, so that no other looks worse."""
    most = 0.0
    for server in range(len(seen)):
        most = max(most, seen[server].work if is_open(farm, server) else 0.0)
    for server in range(len(seen)):
        if not is_open(farm, server):
            seen[server].work, seen[server].speed = most, 0.0


@inline
def ranked(seen: Array, rank: int) -> int:
    """Return the server with the least work, the second least, and so on, from rank 0."""
    return unsigned(rank + seen[unsigned(rank)].shift)


@inline
def work_error(farm: Farm, units: Units, work: float) -> float:
    """Return the largest rounding error between two servers that each have this much work."""
    error = tolerance(farm.job, work / units.per_time)
    return error * units.per_time if error else 0.0  # a constant, where events cannot coincide


@inline
def _is_behind(seen: Array, server: int, other: int, error: float) -> bool:
    lead = seen[server].work - seen[other].work
    return bool((lead > error) | ((lead >= -error) & (server > other)))


@inline
def known_cost(farm: Farm, server: int) -> Cost:
    """Return the part of the arriving job's immediate cost at a server that the dispatcher sees."""
    return upfront_cost(farm, server) if hides_sizes(farm) else immediate_cost(farm, server)

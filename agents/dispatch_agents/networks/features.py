"""What networks that are shared among the servers first find out about each one."""

from dispatch_env import Scenario
from dispatch_env.engine.api import (
    Array,
    Cost,
    Farm,
    Observer,
    Record,
    added_work,
    backlog,
    can_tie,
    choice,
    cores,
    distinct_servers,
    hides_queues,
    hides_sizes,
    immediate_cost,
    inline,
    jobs_together,
    presumed_backlog,
    queue_length,
    setup_time,
    slack,
    speed,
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
    """A server, in scale-free units. Where sizes are hidden, every job counts as a usual one."""

    work: float  # its backlog
    added: float  # what the arriving job would add to that
    speed: float  # of all its cores, as a multiple of the mean server's
    shift: int  # the server with the i-th least work is i + the i-th shift, so 0s are an order


FEATURES, UNITS = ServerFeatures.dtype, Units.dtype
FEATURE_WORDS = ServerFeatures.dtype.itemsize // 8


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
def compute_features(farm: Farm, units: Units, features: Array) -> None:
    """Fill in the `ServerFeatures` of each server that the dispatcher sees, by its position.

    The order for the job before is nearly right, which makes an insertion sort fast.
    """
    for position in range(len(features)):
        own, server = features[position], choice(farm, position)
        pace = speed(farm, server) * cores(farm, server)
        if hides_queues(farm):
            work = presumed_backlog(farm, server)
            added = jobs_together(farm) * usual_service_time(farm, server)
        elif hides_sizes(farm):
            work = queue_length(farm, server) * units.usual_size / pace
            added = setup_time(farm, server) + jobs_together(farm) * units.usual_size / pace
        else:
            work, added = backlog(farm, server), added_work(farm, server)
        own.work, own.added = work * units.per_time, added * units.per_time
        own.speed = pace * units.per_speed
    for first in range(1, len(features)):
        rank, server = first, ranked(features, first)
        error = work_error(farm, units, features[server].work)
        while rank > 0 and _is_behind(features, ranked(features, rank - 1), server, error):
            features[rank].shift = features[unsigned(rank - 1)].shift - 1
            rank = unsigned(rank - 1)
        features[rank].shift = server - rank


@inline
def ranked(features: Array, rank: int) -> int:
    """Return the server with the least work, the second least, and so on, from rank 0."""
    return unsigned(rank + features[unsigned(rank)].shift)


@inline
def work_error(farm: Farm, units: Units, work: float) -> float:
    """Return by how much rounding may part two servers that each have this much work."""
    if not can_tie(farm.job):
        return 0.0
    return 2 * slack(farm.job, farm.job.arrival + work / units.per_time) * units.per_time


@inline
def _is_behind(features: Array, server: int, other: int, error: float) -> bool:
    lead = features[server].work - features[other].work
    return bool((lead > error) | ((lead >= -error) & (server > other)))


@inline
def known_cost(farm: Farm, server: int) -> Cost:
    """Return as much of what the arriving job would commit at a server as a dispatcher can see."""
    return upfront_cost(farm, server) if hides_sizes(farm) else immediate_cost(farm, server)

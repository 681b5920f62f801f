"""What a dispatcher with limited information knows.

With a query, it sees only a few servers for each job. If it sees nothing, it has only a summary of
its own decisions, in which every job is taken to be of the mean size.
"""

import math

from dispatch_env.engine.compiling.jit import extra, inline
from dispatch_env.engine.servers.breakdowns import own_now
from dispatch_env.engine.state.farms import Farm, Farms
from dispatch_env.engine.streams.clock import as_decimal, can_tie, kahan_add, slack_now
from dispatch_env.engine.streams.querying import draw_query

_MEMORY = 8.0  # for how many of a server's usual service times a decision is remembered


@extra(False)
def hides_queues(farm: Farm) -> bool:
    """Return whether the dispatcher sees nothing of the servers' queues, nor of the jobs."""
    return bool(farm.extras.features[0].hides_queues)


@extra(False)
def hides_breakdowns(farm: Farm) -> bool:
    """Return whether the dispatcher does not see which servers are down."""
    return bool(farm.extras.features[0].hides_breakdowns)


@extra(0)
def query_size(farm: Farm | Farms) -> int:
    """Return how many servers the dispatcher may query, or 0 if it sees all."""
    return int(farm.extras.queried.shape[1])


@inline
def num_choices(farm: Farm) -> int:
    """Return how many servers the dispatcher sees."""
    return query_size(farm) or len(farm.servers)


@inline
def choice(farm: Farm, position: int) -> int:
    """Return the server at a position among those that the dispatcher sees for this job."""
    return _queried(farm, position) if query_size(farm) else position


@extra(0)
def _queried(farm: Farm, position: int) -> int:
    job, servers = farm.job, farm.extras.queried[farm.job.lane]
    if not job.is_queried:
        draw_query(farm.extras.query, job.key, servers)
        job.is_queried = True
    return int(servers[position])


@extra(None)
def note_decision(farm: Farm, server: int) -> None:
    """Remember that the arriving job is sent to a server, unless it bypasses the dispatcher."""
    farm.job.latest_server = server
    if hides_queues(farm) and farm.job.index >= 0:
        _remember(farm, server)


@extra(None, large=True)
def _remember(farm: Farm, server: int) -> None:
    queue, service = farm.queues[server], usual_service_time(farm, server)
    backlog = presumed_backlog(farm, server)
    if can_tie(farm.job) and backlog:
        empty_at, carry = kahan_add(True, queue.presumed_empty_at, queue.presumed_carry, service)
    else:
        empty_at, carry = _known_time(farm, server) + (backlog + service), 0.0
    queue.presumed_empty_at, queue.presumed_carry = empty_at, carry
    queue.sent_load, queue.sent_at = sent_load(farm, server) + 1 / _MEMORY, farm.job.arrival


@extra(0.0)
def usual_service_time(farm: Farm, server: int) -> float:
    """Return what a job of the mean size adds to a backlog, with any time down that is unseen."""
    spec = farm.servers[server]
    pace = spec.speed * spec.cores * (spec.availability if hides_breakdowns(farm) else 1.0)
    return float(farm.extras.features[0].usual_size / pace)


@extra(0.0)
def presumed_backlog(farm: Farm, server: int) -> float:
    """Return the backlog that a server would have if every job sent there had the mean size."""
    backlog = float(farm.queues[server].presumed_empty_at) - _known_time(farm, server)
    return as_decimal(farm.job, backlog) if backlog > slack_now(farm.job) else 0.0


@extra(0.0)
def sent_load(farm: Farm, server: int) -> float:
    """Return a moving average of the load sent to a server, if every job had the mean size."""
    age = time_since_sent(farm, server) / (_MEMORY * usual_service_time(farm, server))
    return float(farm.queues[server].sent_load * math.exp(-age))


@extra(0.0)
def time_since_sent(farm: Farm, server: int) -> float:
    """Return the time since a server was last sent a job, or since the episode began."""
    return as_decimal(farm.job, float(farm.job.arrival - farm.queues[server].sent_at))


@inline
def _known_time(farm: Farm, server: int) -> float:
    return farm.job.arrival if hides_breakdowns(farm) else own_now(farm, server)

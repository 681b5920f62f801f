"""The farm's dynamics, and what a policy may ask about it.

Servers are advanced lazily: only when they need room or are asked for their length. The backlog
needs no advancing, since it falls at rate 1 whatever the order of service.
"""

from dispatch_env.engine import fcfs
from dispatch_env.engine.jit import inline
from dispatch_env.engine.record import unsigned
from dispatch_env.engine.state import Farm
from dispatch_env.engine.storage import Details, is_full, keeps_details, make_room


@inline
def backlog(farm: Farm, server: int) -> float:
    """Return the time until a server is empty, its remaining setup included."""
    empty_at: float = farm.queues[server].empty_at
    return max(empty_at - farm.job.arrival, 0.0)


@inline
def queue_length(farm: Farm, server: int) -> int:
    """Return the number of jobs at a server, the one in service included."""
    advance(farm, server, farm.job.arrival)
    queue = farm.queues[server]
    return int(queue.end - queue.head)


@inline
def speed(farm: Farm, server: int) -> float:
    """Return a server's speed."""
    return float(farm.servers[server].speed)


@inline
def service_time(farm: Farm, server: int) -> float:
    """Return the time that a server would take to serve the arriving job."""
    return farm.job.size / speed(farm, server)


@inline
def setup_time(farm: Farm, server: int) -> float:
    """Return the setup that the arriving job would cause at a server: none unless it is off."""
    return float(farm.servers[server].setup * (backlog(farm, server) == 0))


@inline
def added_work(farm: Farm, server: int) -> float:
    """Return how much the arriving job would add to a server's backlog."""
    return setup_time(farm, server) + service_time(farm, server)


@inline
def advance(farm: Farm, server: int, time: float) -> None:
    """Let the jobs leave that a server has finished by `time`."""
    queue = farm.queues[server]
    head = queue.head
    fcfs.serve_until(queue, farm.store, time)
    if keeps_details(farm.store):
        rate = queue.holding_rate
        for slot in range(unsigned(head), queue.head):
            rate -= farm.store.details[slot].holding_cost
        queue.holding_rate = rate if queue.head < queue.end else 0.0  # drops the rounding errors


@inline
def has_room(farm: Farm, server: int) -> bool:
    """Get a server ready to admit a job, forgetting those that have left, if memory allows."""
    queue = farm.queues[server]
    if not is_full(queue):
        return True
    advance(farm, server, farm.job.arrival)
    return make_room(queue, farm.store, farm.arena)


@inline
def admit(farm: Farm, server: int, label: int) -> None:
    """Send the arriving job to a server that has room."""
    job, queue = farm.job, farm.queues[server]
    slot = unsigned(queue.end)
    if keeps_details(farm.store):
        details: Details = farm.store.details[slot]
        details.arrival = job.arrival
        details.size = job.size
        details.holding_cost = job.holding_cost
        details.job_class = job.job_class
        details.index = job.index
        details.label = label
        queue.holding_rate += job.holding_cost
    reached_at = max(queue.empty_at, job.arrival) + setup_time(farm, server)
    queue.empty_at = reached_at + service_time(farm, server)
    fcfs.schedule(farm.store, slot, reached_at, queue.empty_at)
    queue.end += 1


@inline
def clear(farm: Farm) -> None:
    """Throw away every job in the farm."""
    for server in range(len(farm.servers)):
        queue = farm.queues[server]
        queue.head = queue.end = queue.first
        queue.empty_at = queue.holding_rate = 0.0

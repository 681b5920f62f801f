"""What jobs and servers cost, counted when a decision commits it or as it accrues."""

from typing import NamedTuple

from dispatch_env.engine.farm import added_work, advance, backlog, service_time, setup_time
from dispatch_env.engine.jit import inline
from dispatch_env.engine.state import Farm

# Times are sums on a clock that keeps growing. A wait that equals its limit, as a setup can, must
# count as a miss even where the sum rounds down.
_ROUNDING = 1 - 2.0**-50


class Cost(NamedTuple):
    """A cost, split by kind."""

    holding: float
    running: float
    deadline: float


@inline
def total(cost: Cost) -> float:
    """Return the sum over the kinds."""
    return cost.holding + cost.running + cost.deadline


@inline
def _penalty(farm: Farm, job_class: int, arrival: float, start: float, departure: float) -> float:
    """Return the cost of the deadlines that a job with these times misses."""
    penalty = 0.0
    for index in range(len(farm.deadlines)):
        deadline = farm.deadlines[index]
        end = start if deadline.on_wait else departure
        missed = end >= (arrival + deadline.limit) * _ROUNDING
        penalty += deadline.cost * (missed & (deadline.job_class == job_class))
    return penalty


@inline
def deadline_cost(farm: Farm, slot: int) -> float:
    """Return the cost of the deadlines that a departed job missed."""
    job = farm.store.details[slot]
    return _penalty(farm, job.job_class, job.arrival, job.start, farm.store.departures[slot])


@inline
def running_commitment(farm: Farm, server: int) -> float:
    """Return the running cost that the arriving job would add at a server."""
    return float(farm.servers[server].busy_cost * added_work(farm, server))


@inline
def commitment(farm: Farm, server: int) -> Cost:
    """Return how much the arriving job would add, at a server, to the cost still to be paid.

    That is the cost if no job ever came again, leaving out servers that are on regardless.
    """
    job = farm.job
    wait = backlog(farm, server) + setup_time(farm, server)
    sojourn = wait + service_time(farm, server)
    return Cost(
        job.holding_cost * sojourn,
        running_commitment(farm, server),
        _penalty(farm, job.job_class, job.arrival, job.arrival + wait, job.arrival + sojourn),
    )


@inline
def accrue(farm: Farm, since: float) -> Cost:
    """Advance every server from `since` to now, and return the cost incurred on the way.

    Servers that are on regardless are left out. A missed deadline is paid when the job leaves.
    """
    now = farm.job.arrival
    holding = running = deadline = 0.0
    for server in range(len(farm.servers)):
        queue = farm.queues[server]
        running += farm.servers[server].busy_cost * max(min(queue.empty_at, now) - since, 0.0)
        head = queue.head
        advance(farm, server, now)
        holding += queue.holding_rate * (now - since)
        for slot in range(head, queue.head):
            stay = farm.store.departures[slot] - since
            holding += farm.store.details[slot].holding_cost * stay
            deadline += deadline_cost(farm, slot)
    return Cost(holding, running, deadline)

"""What jobs and servers cost, counted at once when a job is dispatched, or as it accrues."""

from typing import NamedTuple

from dispatch_env.engine.compiling.jit import extra, inline
from dispatch_env.engine.compiling.record import Record
from dispatch_env.engine.costs.impact import Timing, expected_timing, impact
from dispatch_env.engine.costs.job_costs import (
    JobTimes,
    blocking_cost,
    deadline_cost,
    delay_cost,
    has_time_costs,
    times_of,
)
from dispatch_env.engine.dispatching.status import advance, is_full, time_empty
from dispatch_env.engine.state.farms import Farm
from dispatch_env.engine.state.specs import server_specs
from dispatch_env.scenario.model import Scenario

_NIL = -0.0  # unlike 0.0, adding it compiles to nothing


class Cost(NamedTuple):
    """A cost, split by kind. `holding` includes the costs on waits and on squared times."""

    holding: float
    running: float
    deadline: float
    switching: float
    backlog: float
    blocking: float


class LaterJob(Record):
    """A kind of job that may arrive later, and its probability."""

    probability: float
    size: float
    holding_cost: float
    job_class: int


FREE = Cost(0.0, 0.0, 0.0, 0.0, 0.0, 0.0)


def cost_kinds(scenario: Scenario) -> tuple[str, ...]:
    """Return the first three kinds of `Cost`, and those of the others that a scenario has."""
    servers = server_specs(scenario)
    has = {
        "switching": any(kind.canonical.switch_cost for kind in scenario.servers),
        "backlog": servers["backlog_cost"].any() or servers["squared_backlog_cost"].any(),
        "blocking": any(kind.capacity for kind in scenario.servers),
    }
    return tuple(kind for kind in Cost._fields if has.get(kind, True))


@inline
def total(cost: Cost) -> float:
    """Return the sum over the kinds."""
    usual = cost.holding + cost.running + cost.deadline
    return usual + cost.switching + cost.backlog + cost.blocking


@inline
def immediate_cost(farm: Farm, server: int) -> Cost:
    """Return how much the arriving job would add, at a server, to the cost still to be paid.

    That is the cost if no job ever came again, without the standing cost of never-off servers.
    Random setups and breakdowns count at their expected lengths.
    """
    return cost_of_joining(farm, server, expected_timing(farm, server))


@inline
def cost_of_joining(farm: Farm, server: int, timing: Timing) -> Cost:
    """Return the immediate cost for a `Timing`, which may have the setups as they were drawn."""
    if is_full(farm, server):
        return upfront_cost(farm, server)
    added = impact(farm, server, timing)
    own = immediate_server_cost(farm, server, timing.backlog, added.busy_time)
    holding = added.holding_cost + added.delay_cost
    return Cost(holding, own.running, added.deadline_cost, own.switching, own.backlog, _NIL)


@inline
def cost_besides_holding(farm: Farm, server: int) -> tuple[float, Timing]:
    """Return the immediate cost without its holding costs, and the `Timing` that it rests on.

    It is for a server of one core that is not full. The server's line is played out only if some
    job has a deadline or another cost on its times.
    """
    timing = expected_timing(farm, server)
    cost = total(immediate_server_cost(farm, server, timing.backlog, timing.setup + timing.service))
    if has_time_costs(farm):
        added = impact(farm, server, timing)
        cost += added.delay_cost + added.deadline_cost
    return cost, timing


@inline
def later_job_cost(
    farm: Farm, server: int, job: LaterJob, backlog: float, off_in: float
) -> tuple[float, float]:
    """Return the immediate cost and the sojourn time of a job that has not arrived yet.

    It finds a first-come, first-served server with a backlog, which switches off after `off_in`
    unless a job comes. Random setups and penalties count as their means.
    """
    spec = farm.servers[server]
    wait = backlog if off_in > 0 else spec.setup
    sojourn = wait + job.size / spec.speed
    own = _server_cost(farm, server, backlog, sojourn - backlog, spec.timeout - off_in)
    times = JobTimes(job.job_class, farm.job.key, 0.0, wait, sojourn, 0.0)
    time_costs = delay_cost(farm, times) + deadline_cost(farm, times, False)
    return job.holding_cost * sojourn + total(own) + time_costs, sojourn


@inline
def immediate_server_cost(farm: Farm, server: int, backlog: float, busy_time: float) -> Cost:
    """Return the server's own part of an immediate cost, if a job adds `busy_time` to its work."""
    return _server_cost(farm, server, backlog, busy_time, _time_empty(farm, server))


@inline
def _server_cost(
    farm: Farm, server: int, backlog: float, busy_time: float, empty_for: float
) -> Cost:
    running = farm.servers[server].busy_cost * busy_time + idle_cost(farm, server, empty_for)
    on_backlog = backlog_cost(farm, server, backlog, backlog + busy_time)
    return Cost(_NIL, running, _NIL, _switching_cost(farm, server, empty_for), on_backlog, _NIL)


@extra(0.0)
def _time_empty(farm: Farm, server: int) -> float:
    return time_empty(farm, server)  # which no cost of a plain farm depends on


@extra(_NIL)
def idle_cost(farm: Farm, server: int, empty_for: float) -> float:
    """Return the idle cost that a job adds to an empty server, whose timeout then begins anew."""
    spec = farm.servers[server]
    return float(spec.idle_cost * min(max(empty_for, 0.0), spec.timeout))


@extra(_NIL)
def _switching_cost(farm: Farm, server: int, empty_for: float) -> float:
    spec = farm.servers[server]
    return float(spec.switch_cost * (empty_for >= spec.timeout))


@extra(_NIL)
def backlog_cost(farm: Farm, server: int, low: float, high: float) -> float:
    """Return the cost of a backlog and of its square, while it falls from `high` to `low`."""
    spec = farm.servers[server]
    if not (spec.backlog_cost or spec.squared_backlog_cost):
        return 0.0
    mean_square = (high * high + high * low + low * low) / 3
    rate = spec.backlog_cost * (high + low) / 2 + spec.squared_backlog_cost * mean_square
    return float(rate * (high - low))


@extra(FREE)
def upfront_cost(farm: Farm, server: int) -> Cost:
    """Return what is paid at the very instant when the arriving job is sent to a server."""
    blocking = blocking_cost(farm) if is_full(farm, server) else 0.0
    switching = _switching_cost(farm, server, time_empty(farm, server))
    return Cost(0.0, 0.0, 0.0, switching, 0.0, blocking)


@inline
def accrue(farm: Farm, since: float) -> Cost:
    """Advance every server from `since` to now, and return the cost incurred on the way.

    Standing costs are left out, and so is keeping managed servers on. A job pays for its deadlines,
    its wait and its squared times when it leaves.
    """
    cost = FREE
    for server in range(len(farm.servers)):
        head = farm.queues[server].head
        advance(farm, server, farm.job.arrival)
        cost = accrue_at(farm, server, since, head, cost)
    return cost


@inline
def accrue_at(farm: Farm, server: int, since: float, first_unpaid: int, cost: Cost) -> Cost:
    """Add to a cost what an advanced server has incurred since a time after which it got no job.

    The jobs that have left it since then are those from the slot `first_unpaid` on.
    """
    now, queue = farm.job.arrival, farm.queues[server]
    holding, running, deadline = cost.holding, cost.running, cost.deadline
    running += farm.servers[server].busy_cost * max(min(queue.empty_at, now) - since, 0.0)
    running += _idling_cost(farm, server, since)
    low, high = max(queue.empty_at - now, 0.0), max(queue.empty_at - since, 0.0)
    on_backlog = cost.backlog + backlog_cost(farm, server, low, high)
    holding += queue.holding_rate * (now - since)
    for slot in range(first_unpaid, queue.head):
        job, departure = farm.store.details[slot], farm.store.departures[slot]
        times = times_of(farm, job, job.start, departure)
        holding += job.holding_cost * (departure - since) + delay_cost(farm, times)
        deadline += deadline_cost(farm, times, True)
    return Cost(holding, running, deadline, 0.0, on_backlog, 0.0)


@extra(_NIL)
def _idling_cost(farm: Farm, server: int, since: float) -> float:
    spec, empty_at = farm.servers[server], farm.queues[server].empty_at
    idle_time = min(empty_at + spec.timeout, farm.job.arrival) - max(empty_at, since)
    return float(spec.idle_cost * max(idle_time, 0.0))

"""The admission cost of the arriving job at a server, for each kind of value function."""

from dispatch_baselines.theory import counts, priority, sharing
from dispatch_baselines.theory.backlog import Value, idle_value, relative_value
from dispatch_baselines.theory.holding import Held, Model
from dispatch_env.engine.compiling.jit import extra, inline
from dispatch_env.engine.compiling.record import Array
from dispatch_env.engine.dispatching.farm import (
    added_work,
    advance,
    backlog,
    hides_holding_costs,
    idle_left,
    is_full,
    is_off,
    queue_length,
    time_empty,
)
from dispatch_env.engine.layout.state import Farm
from dispatch_env.engine.pricing.charges import blocking_cost, has_charges
from dispatch_env.engine.pricing.costs import (
    commitment,
    idling_commitment,
    server_commitment,
    total,
)
from dispatch_env.engine.pricing.outlook import (
    Prospect,
    expected_prospect,
    impact,
    line_up_newcomer,
)
from dispatch_env.engine.servers import heap, scheduler
from dispatch_env.engine.servers.breakdowns import own_now
from dispatch_env.engine.servers.scheduler import Line


@inline
def admission_cost(farm: Farm, server: int, value: Value, table: Array) -> float:
    """Return what the job commits at a server, plus what it adds for the jobs still to come."""
    if model_of(farm, value) == Model.COUNTS:
        return by_counts(farm, server, table[value.model_entry :])
    if model_of(farm, value) == Model.FCFS:
        cost = total(commitment(farm, server))
    else:
        cost = out_of_order(farm, server, value, table[value.model_entry :])
    before = backlog(farm, server)
    rise = relative_value(value, table, before + added_work(farm, server))
    rise -= relative_value(value, table, before)
    return cost + rise + _for_an_empty_server(farm, server, value)


@extra(Model.FCFS.value)
def model_of(farm: Farm, value: Value) -> int:
    """Return the `Model` of a value function."""
    return value.model


@extra(-0.0)
def _for_an_empty_server(farm: Farm, server: int, value: Value) -> float:
    """Return what a random setup and a timeout add, less the idle cost that was committed."""
    if time_empty(farm, server) < 0:
        return 0.0
    cost, timeout = value.setup_spread * is_off(farm, server), farm.servers[server].timeout
    if timeout:
        cost += idle_value(value, timeout) - idle_value(value, idle_left(farm, server))
        cost -= idling_commitment(farm, server)
    return cost


@extra(0.0, large=True)
def by_counts(farm: Farm, server: int, numbers: Array) -> float:
    """Return the admission cost under a value function that counts jobs."""
    if is_full(farm, server):
        return blocking_cost(farm)
    header, jobs = counts.header_in(numbers)[0], queue_length(farm, server)
    cost = counts.usual_admission(header, numbers, farm.job.job_class, jobs)
    if not hides_holding_costs(farm):
        of_others = farm.queues[server].holding_rate
        cost += counts.holding_correction(header, jobs, farm.job.holding_cost, of_others)
    return float(cost + header.waking_cost * is_off(farm, server))


@extra(0.0)
def out_of_order(farm: Farm, server: int, value: Value, numbers: Array) -> float:
    """Return the holding costs, now and to come, and all else that the job commits."""
    prospect = expected_prospect(farm, server)
    cost = total(
        server_commitment(farm, server, prospect.backlog, prospect.setup + prospect.service)
    )
    if has_charges(farm):
        added = impact(farm, server, prospect)
        cost += added.delay_cost + added.deadline_cost
    cost += value.setup_quadratic * prospect.setup**2
    if value.model == Model.SHARING:
        return cost + _by_sharing(farm, server, prospect, numbers)
    return cost + _by_priority(farm, server, prospect, numbers)


@extra(0.0)
def _by_priority(farm: Farm, server: int, prospect: Prospect, numbers: Array) -> float:
    now, line, service = own_now(farm, server), scheduler.line_at(farm, server), prospect.service
    own = priority.prices(numbers, Held(service, service, farm.job.holding_cost))
    cost = own.alone + (prospect.setup_left + prospect.setup) * own.per_wait
    safe = line_up_newcomer(farm, server, service)
    for position in range(scheduler.length(line)):
        job = held_at(line, position, now)
        if position < safe or heap.precedes(line.jobs[position], farm.extras.spare[1]):
            cost += job.remaining * own.per_wait
        else:
            cost += service * priority.prices(numbers, job).per_wait
    return cost


@extra(0.0)
def _by_sharing(farm: Farm, server: int, prospect: Prospect, numbers: Array) -> float:
    now, line = own_now(farm, server), scheduler.line_at(farm, server)
    advance(farm, server, farm.job.arrival)
    terms = sharing.coefficients_in(numbers)[0]
    job = Held(prospect.service, prospect.service, farm.job.holding_cost)
    own = sharing.prices(terms, job)
    cost = own.alone + (prospect.setup_left + prospect.setup) * own.per_wait
    for position in range(scheduler.length(line)):
        cost += sharing.together(terms, job, held_at(line, position, now))
    return cost


@inline
def held_at(line: Line, position: int, now: float) -> Held:
    """Return one of a server's jobs, as the value functions take it."""
    job = line.jobs[position]
    return Held(scheduler.remaining(line, position, now), job.service, job.holding_cost)

"""The admission cost of the arriving job at a server, for each kind of value function."""

from dispatch_baselines.theory import counts, priority, sharing
from dispatch_baselines.theory.backlog import Value, idle_value, relative_value
from dispatch_baselines.theory.holding import Held, Model
from dispatch_env.engine.api import (
    Array,
    Farm,
    Line,
    Timing,
    added_work,
    advance,
    backlog,
    blocking_cost,
    expected_timing,
    extra,
    has_time_costs,
    hides_holding_costs,
    idle_cost,
    idle_left,
    immediate_cost,
    immediate_server_cost,
    impact,
    inline,
    is_full,
    is_off,
    line_at,
    line_length,
    line_up_newcomer,
    own_now,
    precedes_newcomer,
    queue_length,
    remaining_in_line,
    time_empty,
    total,
)


@inline
def admission_cost(farm: Farm, server: int, value: Value, table: Array) -> float:
    """Return what the job commits at a server, plus what it adds for the jobs still to come."""
    if model_of(farm, value) == Model.COUNTS:
        return by_counts(farm, server, table[value.model_entry :])
    if model_of(farm, value) == Model.FCFS:
        cost = total(immediate_cost(farm, server))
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
        cost -= idle_cost(farm, server, time_empty(farm, server))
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
    timing = expected_timing(farm, server)
    cost = total(immediate_server_cost(farm, server, timing.backlog, timing.setup + timing.service))
    if has_time_costs(farm):
        added = impact(farm, server, timing)
        cost += added.delay_cost + added.deadline_cost
    cost += value.setup_quadratic * timing.setup**2
    if value.model == Model.SHARING:
        return cost + _by_sharing(farm, server, timing, numbers)
    return cost + _by_priority(farm, server, timing, numbers)


@extra(0.0)
def _by_priority(farm: Farm, server: int, timing: Timing, numbers: Array) -> float:
    now, line, service = own_now(farm, server), line_at(farm, server), timing.service
    own = priority.prices(numbers, Held(service, service, farm.job.holding_cost))
    cost = own.alone + (timing.setup_left + timing.setup) * own.per_wait
    safe = line_up_newcomer(farm, server, service)
    for position in range(line_length(line)):
        job = held_at(line, position, now)
        if position < safe or precedes_newcomer(farm, line, position):
            cost += job.remaining * own.per_wait
        else:
            cost += service * priority.prices(numbers, job).per_wait
    return cost


@extra(0.0)
def _by_sharing(farm: Farm, server: int, timing: Timing, numbers: Array) -> float:
    now, line = own_now(farm, server), line_at(farm, server)
    advance(farm, server, farm.job.arrival)
    terms = sharing.coefficients_in(numbers)[0]
    job = Held(timing.service, timing.service, farm.job.holding_cost)
    own = sharing.prices(terms, job)
    cost = own.alone + (timing.setup_left + timing.setup) * own.per_wait
    for position in range(line_length(line)):
        cost += sharing.together(terms, job, held_at(line, position, now))
    return cost


@inline
def held_at(line: Line, position: int, now: float) -> Held:
    """Return one of a server's jobs, as the value functions take it."""
    job = line.jobs[position]
    return Held(remaining_in_line(line, position, now), job.service, job.holding_cost)

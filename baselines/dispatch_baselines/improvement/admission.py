"""The admission cost of the arriving job at a server, for each kind of value function.

It is all that the job adds there to present and future costs, under the base policy.
"""

from dispatch_baselines.theory import counts, priority, sharing
from dispatch_baselines.theory.backlog import Value, idle_value, relative_value
from dispatch_baselines.theory.holding import Model
from dispatch_env.engine.api import (
    Array,
    Farm,
    JobState,
    added_work,
    backlog,
    blocking_cost,
    cost_besides_holding,
    count_line,
    extra,
    hides_holding_costs,
    holding_rate,
    idle_cost,
    idle_left,
    immediate_cost,
    inline,
    is_full,
    is_off,
    job_at,
    line_up_newcomer,
    own_now,
    precedes_newcomer,
    queue_length,
    time_empty,
    total,
)


@inline
def admission_cost(farm: Farm, server: int, value: Value, table: Array) -> float:
    """Return the job's immediate cost at a server, plus what it adds for the jobs still to come."""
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
    """Return what a random setup and a timeout add, less the idle cost already counted."""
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
        of_others = holding_rate(farm, server)
        cost += counts.holding_correction(header, jobs, farm.job.holding_cost, of_others)
    return float(cost + header.waking_cost * is_off(farm, server))


@extra(0.0)
def out_of_order(farm: Farm, server: int, value: Value, numbers: Array) -> float:
    """Return the immediate cost and the later holding costs, at a server that is not FCFS."""
    cost, timing = cost_besides_holding(farm, server)
    cost += value.setup_quadratic * timing.setup**2
    job = JobState(timing.service, timing.service, farm.job.holding_cost)
    if value.model == Model.SHARING:
        return cost + _by_sharing(farm, server, job, timing.setup_left + timing.setup, numbers)
    return cost + _by_priority(farm, server, job, timing.setup_left + timing.setup, numbers)


@extra(0.0)
def _by_priority(farm: Farm, server: int, job: JobState, setup: float, numbers: Array) -> float:
    now, own = own_now(farm, server), priority.job_value(numbers, job)
    cost = own.alone + setup * own.per_wait
    safe, jobs = line_up_newcomer(farm, server, job.service)
    for position in range(jobs):
        other = job_at(farm, server, position, now)
        if position < safe or precedes_newcomer(farm, server, position):
            cost += other.remaining * own.per_wait
        else:
            cost += job.service * priority.job_value(numbers, other).per_wait
    return cost


@extra(0.0)
def _by_sharing(farm: Farm, server: int, job: JobState, setup: float, numbers: Array) -> float:
    now, terms = own_now(farm, server), sharing.coefficients_in(numbers)[0]
    own = sharing.job_value(terms, job)
    cost = own.alone + setup * own.per_wait
    for position in range(count_line(farm, server)):
        cost += sharing.together(terms, job, job_at(farm, server, position, now))
    return cost

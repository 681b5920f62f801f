"""A server's lookahead values without and with the arriving job, for each kind of server."""

import math
from typing import NamedTuple

import numpy as np

from dispatch_baselines.improvement.admission import by_counts, model_of, out_of_order
from dispatch_baselines.improvement.base_values import BaseValues, further, values_in
from dispatch_baselines.theory import counts
from dispatch_baselines.theory.holding import JobValue, Model
from dispatch_baselines.theory.lookahead import holding
from dispatch_baselines.theory.lookahead import values as theory
from dispatch_baselines.theory.lookahead.counts import count_terms, of_count
from dispatch_baselines.theory.lookahead.holding import Progress
from dispatch_baselines.theory.lookahead.next_job import Terms, all_jobs, backlog_terms
from dispatch_baselines.theory.lookahead.values import Cell, Curve, Lookahead, NextJob, plus
from dispatch_baselines.theory.number_aware import NumberAwareValue
from dispatch_baselines.theory.size_aware import SizeAwareValue
from dispatch_baselines.theory.value_function import ValueFunction
from dispatch_env.engine.api import (
    NONE,
    Array,
    Discipline,
    Farm,
    JobState,
    RuleData,
    added_work,
    backlog,
    extra,
    hides_holding_costs,
    holding_rate,
    idle_left,
    immediate_cost,
    inline,
    is_full,
    is_off,
    job_at,
    macro,
    own_now,
    place_in_line,
    queue_length,
    reorders,
    service_time,
    setup_left,
    setup_time,
    sort_line,
    total,
)
from dispatch_env.scenario.distributions import Floats

TABLES = 4  # how many `lookahead_tables` there are
_NEXT_JOB, _CURVE, _CELL, _NUMBER = NextJob.dtype, Curve.dtype, Cell.dtype, np.dtype(np.float64)
_NOTHING = Lookahead(0.0, 0.0)
_UNLIKELY = 1e-9  # a job with less chance to start before the next one comes is taken to wait


def lookahead_tables(values: BaseValues) -> tuple[Array, ...]:
    """Return the arrays that a rule must be given first, for the functions here to read."""
    rows, parts, ends = {}, [], np.zeros(TABLES - 1, int)
    for function in dict.fromkeys(values.functions):
        (fields, curves, cells), numbers = _terms(function)
        firsts = zip(("first_curve", "first_cell", "model_entry"), ends.tolist(), strict=True)
        rows[function] = fields | dict(firsts)
        parts.append((curves, cells, numbers))
        ends += len(curves), len(cells), len(numbers)
    next_jobs = NextJob.array([rows[function] for function in values.functions])
    return next_jobs, *map(np.concatenate, zip(*parts, strict=True))


def _terms(function: ValueFunction) -> tuple[Terms, Floats]:
    """Return the terms for a server's backlog, and the numbers for its discipline or its counts."""
    jobs = all_jobs(function._arrivals.scenario, function.server)
    if isinstance(function, NumberAwareValue):
        fields, numbers = count_terms(function, jobs)
        return (fields, Curve.zeros(0), Cell.zeros(0)), numbers
    assert isinstance(function, SizeAwareValue)
    held, numbers = JobValue(0.0, 0.0), np.zeros(0)
    if function.server.discipline != "fcfs":
        held, numbers = holding.holding_terms(function, jobs)
    return backlog_terms(function, held), numbers


def has_closed_form(values: BaseValues) -> bool:
    """Return whether `in_closed_form`, which compiles faster, serves all servers."""
    return all(
        isinstance(each, SizeAwareValue) and each._arrivals.server.discipline in ("fcfs", "lcfs")
        for each in values.functions
    )


@macro
def next_jobs_in(data: RuleData) -> Array:
    """Return the `NextJob` for each server."""
    return further(data, 0, _NEXT_JOB)


@macro
def _numbers_of(data: RuleData, server: int) -> Array:
    return further(data, 3, _NUMBER)[next_jobs_in(data)[server].model_entry :]


class DispatchValues(NamedTuple):
    """The arriving job's immediate cost at a server, and its lookahead values before and after."""

    cost: float
    before: Lookahead
    after: Lookahead


_NO_VALUES = DispatchValues(0.0, _NOTHING, _NOTHING)


@inline
def dispatch_values(farm: Farm, data: RuleData, server: int) -> DispatchValues:
    """Return the values at a server of any kind."""
    model = model_of(farm, values_in(data)[server])
    if model == Model.COUNTS:
        return _by_counts(farm, data, server)
    if model == Model.FCFS or farm.servers[server].discipline == Discipline.LCFS:
        return in_closed_form(farm, data, server)
    return _by_jobs(farm, data, server)


@inline
def in_closed_form(farm: Farm, data: RuleData, server: int) -> DispatchValues:
    """Return the values at an FCFS or LCFS server whose value function knows the sizes."""
    before, after = _of_backlog(farm, data, server)
    if reorders(farm, server):
        before = plus(before, _of_lcfs(farm, data, server, False), 1.0)
        after = plus(after, _of_lcfs(farm, data, server, True), 1.0)
    return DispatchValues(total(immediate_cost(farm, server)), before, after)


@inline
def when_busy(data: RuleData, job: NextJob, amount: float, decayed: float) -> Lookahead:
    """Return the values of a backlog, given its `theory.decay`."""
    return theory.of_backlog(
        job, further(data, 1, _CURVE), further(data, 2, _CELL), amount, decayed
    )


@inline
def when_empty(farm: Farm, data: RuleData, server: int, off_in: float) -> Lookahead:
    """Return the values of an empty server that switches off after this time, or has already."""
    if off_in > 0:
        return _of_idle(farm, data, server, off_in)
    return Lookahead(0.0, next_jobs_in(data)[server].when_off)


@inline
def _of_backlog(farm: Farm, data: RuleData, server: int) -> tuple[Lookahead, Lookahead]:
    job, amount = next_jobs_in(data)[server], backlog(farm, server)
    if amount > 0:
        before = when_busy(data, job, amount, theory.decay(job, amount))
    else:
        before = when_empty(farm, data, server, idle_left(farm, server))
    amount += added_work(farm, server)
    return before, when_busy(data, job, amount, theory.decay(job, amount))


@extra(_NOTHING)
def _of_idle(farm: Farm, data: RuleData, server: int, off_in: float) -> Lookahead:
    return theory.of_idle(values_in(data)[server], next_jobs_in(data)[server], off_in)


@extra(_NOTHING, large=True)
def _of_lcfs(farm: Farm, data: RuleData, server: int, joins: bool) -> Lookahead:
    now = own_now(farm, server)
    jobs = sort_line(farm, server, now)
    job, done_in = next_jobs_in(data)[server], setup_left(farm, server)
    done_in += joins * setup_time(farm, server)
    values = theory.of_lcfs_setup(values_in(data)[server], done_in, job)
    if joins:
        done_in += service_time(farm, server)
        values = plus(values, theory.of_lcfs_job(done_in, job), farm.job.holding_cost)
    for position in range(jobs):
        other = job_at(farm, server, position, now)
        done_in += other.remaining
        values = plus(values, theory.of_lcfs_job(done_in, job), other.holding_cost)
    return values


@extra(_NO_VALUES)
def _by_counts(farm: Farm, data: RuleData, server: int) -> DispatchValues:
    numbers, table = data.table[values_in(data)[server].model_entry :], _numbers_of(data, server)
    cost, jobs = by_counts(farm, server, numbers), queue_length(farm, server)
    excess = own_excess = 0.0
    if not hides_holding_costs(farm):
        usual = counts.header_in(numbers)[0].mean_holding_cost
        excess = holding_rate(farm, server) - jobs * usual
        own_excess = farm.job.holding_cost - usual
    before = of_count(table, jobs, excess, is_off(farm, server))
    if is_full(farm, server):
        return DispatchValues(cost, before, before)
    after = of_count(table, jobs + 1, excess + own_excess, False)
    return DispatchValues(cost, before, after)


@extra(_NO_VALUES)
def _by_jobs(farm: Farm, data: RuleData, server: int) -> DispatchValues:
    """Return the values under SPT, SRPT, SPTP or PS."""
    value, job = values_in(data)[server], next_jobs_in(data)[server]
    cost = out_of_order(farm, server, value, data.table[value.model_entry :])
    before, after = _of_backlog(farm, data, server)
    setup, caused = setup_left(farm, server), setup_time(farm, server)
    if setup + caused > 0:
        before = plus(before, holding.of_setup(value, setup, job), 1.0)
        after = plus(after, holding.of_setup(value, setup + caused, job), 1.0)
    place = place_in_line(farm, server, service_time(farm, server))
    jobs = queue_length(farm, server)
    if value.model == Model.SHARING:
        without = _of_shared(farm, data, server, jobs, setup, NONE)
        with_job = _of_shared(farm, data, server, jobs, setup + caused, place)
    else:
        without, with_job = _of_ranked(farm, data, server, jobs, setup + caused, place)
    return DispatchValues(cost, plus(before, without, 1.0), plus(after, with_job, 1.0))


@inline
def _newcomer(farm: Farm, server: int) -> JobState:
    service = service_time(farm, server)
    return JobState(service, service, farm.job.holding_cost)


@extra((_NOTHING, _NOTHING))
def _of_ranked(
    farm: Farm, data: RuleData, server: int, jobs: int, setup: float, place: int
) -> tuple[Lookahead, Lookahead]:
    """Return the jobs' part without and with the arriving one, which joins the line at `place`."""
    now, discipline = own_now(farm, server), farm.servers[server].discipline
    table, rate = _numbers_of(data, server), next_jobs_in(data)[server].arrival_rate
    without = with_job = _NOTHING
    starts = starts_with_job = math.exp(-rate * setup) if setup else 1.0  # before the next job
    for turn in range(jobs + 1):
        position = turn - (turn > place)
        job = _newcomer(farm, server) if turn == place else job_at(farm, server, position, now)
        waiting = holding.of_waiting(table, discipline, job)
        change, ends = _NOTHING, 0.0
        if starts > _UNLIKELY:
            progress = holding.progress(job.remaining, rate)
            served = holding.of_served(table, discipline, job, waiting, progress)
            change, ends = plus(served, waiting, -1.0), 1 - progress.chance
        with_job = plus(with_job, plus(waiting, change, starts_with_job), 1.0)
        starts_with_job *= ends
        if turn != place:
            without = plus(without, plus(waiting, change, starts), 1.0)
            starts *= ends
    return without, with_job


@extra(_NOTHING, large=True)
def _of_shared(
    farm: Farm, data: RuleData, server: int, jobs: int, setup: float, place: int
) -> Lookahead:
    """Return the jobs' part under PS, with the arriving one at `place` unless that is NONE."""
    now, discipline = own_now(farm, server), farm.servers[server].discipline
    table, rate = _numbers_of(data, server), next_jobs_in(data)[server].arrival_rate
    count, values, attained = jobs + (place != NONE), _NOTHING, 0.0
    progress = Progress(-math.expm1(-rate * setup) if setup else 0.0, 0.0, 0.0)
    for turn in range(count):
        position = turn - (0 <= place < turn)
        job = _newcomer(farm, server) if turn == place else job_at(farm, server, position, now)
        if progress.chance < 1 - _UNLIKELY:
            step = holding.progress(max(job.remaining - attained, 0.0), rate * (count - turn))
            progress, attained = holding.continued(progress, attained, step), job.remaining
        waiting = holding.of_waiting(table, discipline, job)
        served = holding.of_served(table, discipline, job, waiting, progress)
        values = plus(values, served, 1.0)
    return values

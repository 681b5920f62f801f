"""A server's lookahead values without and with the arriving job, for each kind of server."""

from typing import NamedTuple

import numpy as np

from dispatch_baselines.parts.improvement import BaseValues, further, values_in
from dispatch_baselines.theory import lookahead as theory
from dispatch_baselines.theory.holding import Prices
from dispatch_baselines.theory.lookahead import Cell, Curve, Lookahead, NextJob, plus
from dispatch_baselines.theory.next_job import all_jobs, backlog_terms
from dispatch_baselines.theory.size_aware import SizeAwareValue
from dispatch_baselines.theory.value_function import ValueFunction
from dispatch_env.engine.compiling.jit import extra, inline, macro
from dispatch_env.engine.compiling.record import Array
from dispatch_env.engine.dispatching.farm import (
    added_work,
    advance,
    backlog,
    idle_left,
    reorders,
    service_time,
    setup_left,
    setup_time,
)
from dispatch_env.engine.layout.state import Farm
from dispatch_env.engine.pricing.costs import commitment, total
from dispatch_env.engine.rules import Own
from dispatch_env.engine.servers import scheduler
from dispatch_env.engine.servers.breakdowns import own_now

_NEXT_JOB, _CURVE, _CELL = NextJob.dtype, Curve.dtype, Cell.dtype
_NOTHING = Lookahead(0.0, 0.0)


def lookahead_tables(values: BaseValues) -> tuple[Array, ...]:
    """Return the arrays that a rule must be given first, for the functions here to read."""
    rows: dict[ValueFunction, dict[str, float]] = {}
    curves: list[Array] = []
    cells: list[Array] = []
    for function in dict.fromkeys(values.functions):
        assert isinstance(function, SizeAwareValue)
        held = Prices(0.0, 0.0)
        if function._feed.server.discipline == "lcfs":
            jobs = all_jobs(values.scenario, function._feed.server)
            share = 1 / (jobs.arrival_rate * (1 - function.load))
            held = Prices(*(share * float(jobs.holding_rate(order)) for order in (1, 0)))
        terms = backlog_terms(function, held)
        firsts = {"first_curve": sum(map(len, curves)), "first_cell": sum(map(len, cells))}
        rows[function] = terms.fields | firsts
        curves.append(terms.curves)
        cells.append(terms.cells)
    next_jobs = NextJob.array([rows[function] for function in values.functions])
    return next_jobs, np.concatenate(curves), np.concatenate(cells)


@macro
def next_jobs_in(own: Own) -> Array:
    """Return the `NextJob` for each server."""
    return further(own, 0, _NEXT_JOB)


class Stakes(NamedTuple):
    """What the arriving job costs at a server at once, and that server's lookahead values."""

    cost: float
    before: Lookahead
    after: Lookahead


@inline
def in_closed_form(farm: Farm, own: Own, server: int) -> Stakes:
    """Return the stakes at an FCFS or LCFS server whose value function knows the sizes."""
    before, after = _of_backlog(farm, own, server)
    if reorders(farm, server):
        before = plus(before, _of_lcfs(farm, own, server, False), 1.0)
        after = plus(after, _of_lcfs(farm, own, server, True), 1.0)
    return Stakes(total(commitment(farm, server)), before, after)


@inline
def when_busy(own: Own, job: NextJob, amount: float, decayed: float) -> Lookahead:
    """Return the values of a backlog, given its `theory.decay`."""
    return theory.of_backlog(job, further(own, 1, _CURVE), further(own, 2, _CELL), amount, decayed)


@inline
def _of_backlog(farm: Farm, own: Own, server: int) -> tuple[Lookahead, Lookahead]:
    job, amount = next_jobs_in(own)[server], backlog(farm, server)
    if amount > 0:
        before = when_busy(own, job, amount, theory.decay(job, amount))
    elif idle_left(farm, server) > 0:
        before = _of_idle(farm, own, server)
    else:
        before = Lookahead(0.0, job.when_off)
    amount += added_work(farm, server)
    return before, when_busy(own, job, amount, theory.decay(job, amount))


@extra(_NOTHING)
def _of_idle(farm: Farm, own: Own, server: int) -> Lookahead:
    value, job = values_in(own)[server], next_jobs_in(own)[server]
    return theory.of_idle(value, job, idle_left(farm, server))


@extra(_NOTHING, large=True)
def _of_lcfs(farm: Farm, own: Own, server: int, joins: bool) -> Lookahead:
    now, line = own_now(farm, server), scheduler.line_at(farm, server)
    advance(farm, server, farm.job.arrival)
    scheduler.put_in_order(line, farm.extras.spare, now)
    job, done_in = next_jobs_in(own)[server], setup_left(farm, server)
    done_in += joins * setup_time(farm, server)
    values = theory.of_setup(values_in(own)[server], done_in, job)
    if joins:
        done_in += service_time(farm, server)
        values = plus(values, theory.of_lcfs_job(done_in, job), farm.job.holding_cost)
    for position in range(scheduler.length(line)):
        done_in += scheduler.remaining(line, position, now)
        values = plus(values, theory.of_lcfs_job(done_in, job), line.jobs[position].holding_cost)
    return values

"""Lookahead with a static second action: the next job's server is fixed before that job is seen.

Sending this job to server i and the next to j costs what this job commits at i, plus every server's
lookahead value. Both rules take the sum relative to that in which nobody gets either job.
"""

import math
from typing import NamedTuple

from dispatch_baselines.parts import renumbering
from dispatch_baselines.parts.choice import better, no_offer, offer
from dispatch_baselines.parts.improvement import BaseValues, further, members_in, values_in
from dispatch_baselines.theory import lookahead as theory
from dispatch_baselines.theory.backlog import Value
from dispatch_baselines.theory.lookahead import Lookahead, NextJob
from dispatch_env.engine.compiling.jit import extra, inline, macro, subroutine
from dispatch_env.engine.compiling.record import Array
from dispatch_env.engine.dispatching.farm import (
    added_work,
    advance,
    backlog,
    reorders,
    service_time,
    setup_left,
    setup_time,
)
from dispatch_env.engine.layout.specs import NONE
from dispatch_env.engine.layout.state import Farm
from dispatch_env.engine.pricing.costs import commitment, total
from dispatch_env.engine.rules import Own, Rule, rule
from dispatch_env.engine.servers import scheduler
from dispatch_env.engine.servers.breakdowns import own_now


def static_lookahead(values: BaseValues, switch: bool) -> Rule:
    """Return the rule, which renumbers identical servers if `switch` is set."""
    jobs = {function: theory.next_job(function) for function in set(values.functions)}
    next_jobs = NextJob.array([jobs[function] for function in values.functions])
    if switch and values.can_renumber():
        return values.rule(_renumbered, renumbering.memory_size(values.largest_group), next_jobs)
    return values.rule(_plain, len(next_jobs), next_jobs)


_NEXT_JOB = NextJob.dtype


@macro
def next_jobs_in(own: Own) -> Array:
    """Return the `NextJob` for each server."""
    return further(own, 0, _NEXT_JOB)


class _Cheapest(NamedTuple):
    """The two cheapest places for the next job, so that one is left if this job takes the other."""

    place: int
    cost: float
    second_cost: float


@inline
def _including(cheapest: _Cheapest, place: int, cost: float) -> _Cheapest:
    if cost < cheapest.cost:
        return _Cheapest(place, cost, cheapest.cost)
    return _Cheapest(cheapest.place, cheapest.cost, min(cost, cheapest.second_cost))


@inline
def _apart_from(cheapest: _Cheapest, place: int) -> float:
    return cheapest.second_cost if place == cheapest.place else cheapest.cost


@rule
def _plain(farm: Farm, own: Own) -> int:
    values, jobs, spared = values_in(own), next_jobs_in(own), own.memory
    elsewhere = _Cheapest(NONE, math.inf, math.inf)
    for server in range(len(values)):
        spared[server], chosen = _values(farm, server, values[server], jobs[server], False)
        elsewhere = _including(elsewhere, server, chosen - spared[server])
    best = no_offer()
    for server in range(len(values)):
        after = _values(farm, server, values[server], jobs[server], True)
        future = min(after.chosen, after.spared + _apart_from(elsewhere, server))
        cost = total(commitment(farm, server)) + future - spared[server]
        best = better(best, offer(farm, server, cost))
    return best.server


@inline
def _values(farm: Farm, server: int, value: Value, job: NextJob, joins: bool) -> Lookahead:
    """Return a server's lookahead values, with the arriving job if it joins."""
    amount = backlog(farm, server) + added_work(farm, server) if joins else backlog(farm, server)
    found = theory.remainder(amount, job.arrival_rate)
    values = theory.of_backlog(value, found, job)
    if reorders(farm, server):
        return _sum(values, _lcfs_values(farm, server, value, job, joins, found.empty))
    return values


@extra(Lookahead(0.0, 0.0), large=True)
def _lcfs_values(
    farm: Farm, server: int, value: Value, job: NextJob, joins: bool, empty: float
) -> Lookahead:
    now, line = own_now(farm, server), scheduler.line_at(farm, server)
    advance(farm, server, farm.job.arrival)
    scheduler.put_in_order(line, farm.extras.spare, now)
    done_in = setup_left(farm, server) + joins * setup_time(farm, server)
    values = theory.of_lcfs_setup(value, done_in, empty, job)
    if joins:
        done_in += service_time(farm, server)
        values = _sum(values, theory.of_lcfs_job(farm.job.holding_cost, done_in, job))
    for position in range(scheduler.length(line)):
        done_in += scheduler.remaining(line, position, now)
        values = _sum(values, theory.of_lcfs_job(line.jobs[position].holding_cost, done_in, job))
    return values


@inline
def _sum(first: Lookahead, second: Lookahead) -> Lookahead:
    return Lookahead(first.spared + second.spared, first.chosen + second.chosen)


@rule
def _renumbered(farm: Farm, own: Own) -> int:
    """The same over groups of identical servers, whose roles are handed out after this job."""
    members = members_in(own)
    elsewhere, start = _Cheapest(NONE, math.inf, math.inf), 0
    while start < len(members) and members[0].group_end < len(members):
        group = members[start : members[start].group_end]
        present = _solve_group(farm, own, group)
        chosen = _with_next_job(own, len(group), 0, present, math.inf)
        elsewhere = _including(elsewhere, start, chosen - present)
        start += len(group)
    best, start = no_offer(), 0
    while start < len(members):
        group = members[start : members[start].group_end]
        size, present = len(group), _solve_group(farm, own, group)
        costs = renumbering.costs_in(own.memory, size)
        without = renumbering.solution_in(own.memory, size, 0)
        with_job = renumbering.solution_in(own.memory, size, 1)
        for index in range(size):
            server = group[index].server
            _fill_rows(farm, own, group, 2 * size, backlog(farm, server) + added_work(farm, server))
            spared = renumbering.revise(costs, without, with_job, index, 2 * size)
            future = _with_next_job(own, size, 1, spared, spared + _apart_from(elsewhere, start))
            cost = total(commitment(farm, server)) + future - present
            best = better(best, offer(farm, server, cost))
        start += size
    return best.server


@subroutine
def _solve_group(farm: Farm, own: Own, group: Array) -> float:
    """Return a group's least total lookahead value if it gets neither job. This is solution 0."""
    size = len(group)
    for index in range(size):
        _fill_rows(farm, own, group, index, backlog(farm, group[index].server))
    lines = renumbering.solution_in(own.memory, size, 0)
    return renumbering.solve(renumbering.costs_in(own.memory, size), lines)


@inline
def _row_when_chosen(row: int, size: int) -> int:
    """Return the row for the same backlog as `row`, at a server that gets the next job."""
    return row + size if row < size else row + 1


@subroutine
def _fill_rows(farm: Farm, own: Own, group: Array, row: int, amount: float) -> None:
    """Write every role's lookahead values for one backlog."""
    values, job, size = values_in(own), next_jobs_in(own)[group[0].server], len(group)
    costs = renumbering.costs_in(own.memory, size)
    found = theory.remainder(amount, job.arrival_rate)
    for role in range(size):
        spared, chosen = theory.of_backlog(values[group[role].server], found, job)
        costs[row * size + role], costs[_row_when_chosen(row, size) * size + role] = spared, chosen


@subroutine
def _with_next_job(own: Own, size: int, solution: int, spared: float, least: float) -> float:
    """Return a solution's least total when one of its servers gets the next job, or `least`."""
    costs = renumbering.costs_in(own.memory, size)
    lines = renumbering.solution_in(own.memory, size, solution)
    scratch = renumbering.solution_in(own.memory, size, 2)
    for index in range(size):
        row = _row_when_chosen(lines[index].row, size)
        if spared + renumbering.least_rise(costs, lines, index, row) < least:
            least = min(least, renumbering.revise(costs, lines, scratch, index, row))
    return least

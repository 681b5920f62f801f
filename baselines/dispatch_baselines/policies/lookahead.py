"""Lookahead: decide this job and, tentatively, the next; then the base policy takes over.

Sending this job to server i and the next to j costs what this job commits at i, plus every server's
lookahead value. Both rules take the sum relative to that in which nobody gets either job.
"""

import math
from typing import NamedTuple

from dispatch_baselines import renumbering
from dispatch_baselines.baseline import Design, Knows
from dispatch_baselines.choice import better, no_offer, offer
from dispatch_baselines.improvement import Base, BaseValues, members_in, next_job_in, values_in
from dispatch_baselines.theory.fcfs import remainder, value_when_chosen, value_when_spared
from dispatch_env import NotApplicableError, Scenario
from dispatch_env.engine.costs import commitment, total
from dispatch_env.engine.farm import added_work, backlog
from dispatch_env.engine.jit import inline, subroutine
from dispatch_env.engine.record import Array
from dispatch_env.engine.rules import Own, rule
from dispatch_env.engine.state import NONE, Farm


def lookahead(scenario: Scenario, *, base: Base = "rnd", switch: bool = False) -> Design:
    """Like fpi, and with the same options, but it also plans where the next job will go."""
    if any(job.deadlines for job in scenario.jobs):
        raise NotApplicableError("its theory does not cover deadlines. Use fpi, which prices them.")
    if math.isinf(scenario.size_moment(2)):
        raise NotApplicableError(
            "its theory needs job sizes with a finite second moment. "
            "Give the Pareto distribution a high, or a shape above 2."
        )
    values = BaseValues.of(scenario, base)
    if switch and values.renumbering_matters:
        chosen = values.rule(_renumbered, renumbering.memory_size(values.largest_group))
    else:
        chosen = values.rule(_plain, scenario.num_servers)
    return Design(chosen, Knows.POISSON_MODEL)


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
    values, job, spared = values_in(own), next_job_in(own)[0], own.memory
    elsewhere = _Cheapest(NONE, math.inf, math.inf)
    for server in range(len(values)):
        found = remainder(backlog(farm, server), job.arrival_rate)
        spared[server] = value_when_spared(values[server], found)
        chosen = value_when_chosen(values[server], found, farm.servers[server], job)
        elsewhere = _including(elsewhere, server, chosen - spared[server])
    best = no_offer()
    for server in range(len(values)):
        found = remainder(backlog(farm, server) + added_work(farm, server), job.arrival_rate)
        future = min(
            value_when_chosen(values[server], found, farm.servers[server], job),
            value_when_spared(values[server], found) + _apart_from(elsewhere, server),
        )
        cost = total(commitment(farm, server)) + future - spared[server]
        best = better(best, offer(farm, server, cost))
    return best.server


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
    values, job, size = values_in(own), next_job_in(own)[0], len(group)
    costs, found = renumbering.costs_in(own.memory, size), remainder(amount, job.arrival_rate)
    for role in range(size):
        value, spec = values[group[role].server], farm.servers[group[role].server]
        costs[row * size + role] = value_when_spared(value, found)
        costs[_row_when_chosen(row, size) * size + role] = value_when_chosen(
            value, found, spec, job
        )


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

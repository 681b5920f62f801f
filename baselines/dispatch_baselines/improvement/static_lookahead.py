"""Lookahead with a static second action: the next job's server is fixed before that job is seen.

Sending this job to server i and the next to j costs its immediate cost at i, plus every server's
lookahead value. The rules take that sum relative to the one in which no server gets either job.
"""

import math
from typing import NamedTuple

from dispatch_baselines.common.scores import better, cost_score, observed_score, worst_score
from dispatch_baselines.improvement import renumbering
from dispatch_baselines.improvement.base_values import BaseValues, members_in
from dispatch_baselines.improvement.lookahead_values import (
    DispatchValues,
    dispatch_values,
    has_closed_form,
    in_closed_form,
    lookahead_tables,
    next_jobs_in,
    when_busy,
)
from dispatch_baselines.theory.lookahead import values as theory
from dispatch_env.engine.api import (
    NONE,
    Array,
    Farm,
    Record,
    Rule,
    RuleData,
    added_work,
    backlog,
    immediate_cost,
    inline,
    rule,
    subroutine,
    total,
)


def static_lookahead(values: BaseValues, switch: bool) -> Rule:
    """Return the rule, which renumbers identical servers if `switch` is set."""
    tables = lookahead_tables(values)
    if switch and values.can_renumber():
        return values.rule(_renumbered, renumbering.memory_size(values.largest_group), *tables)
    choose = _plain if has_closed_form(values) else _on_any_servers
    return values.rule(choose, len(values.functions) * _PLANS.itemsize // 8, *tables)


class _Plans(Record):
    """A server's part in the cost of each pair of decisions."""

    this_job: float
    both_jobs: float
    next_job: float


_PLANS = _Plans.dtype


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
def _plain(farm: Farm, data: RuleData) -> int:
    """For farms whose servers are all FCFS or LCFS, with one core, no capacity and seen sizes."""
    elsewhere = _Cheapest(NONE, math.inf, math.inf)
    for server in range(len(farm.servers)):
        elsewhere = _note(data, server, in_closed_form(farm, data, server), elsewhere)
    return _best_pair(farm, data, elsewhere)


@rule
def _on_any_servers(farm: Farm, data: RuleData) -> int:
    elsewhere = _Cheapest(NONE, math.inf, math.inf)
    for server in range(len(farm.servers)):
        elsewhere = _note(data, server, dispatch_values(farm, data, server), elsewhere)
    return _best_pair(farm, data, elsewhere)


@inline
def _note(data: RuleData, server: int, values: DispatchValues, elsewhere: _Cheapest) -> _Cheapest:
    """Write down a server's plans, and count it among the places for the next job."""
    plans, cost = data.memory.view(_PLANS)[server], values.cost - values.before.spared
    plans.this_job, plans.both_jobs = cost + values.after.spared, cost + values.after.chosen
    plans.next_job = values.before.chosen - values.before.spared
    return _including(elsewhere, server, plans.next_job)


@inline
def _best_pair(farm: Farm, data: RuleData, elsewhere: _Cheapest) -> int:
    plans, best = data.memory.view(_PLANS), worst_score()
    for server in range(len(farm.servers)):
        apart = plans[server].this_job + _apart_from(elsewhere, server)
        best = better(best, observed_score(farm, server, min(plans[server].both_jobs, apart)))
    return best.server


@rule
def _renumbered(farm: Farm, data: RuleData) -> int:
    """The same over groups of identical servers, whose roles are handed out after this job."""
    members = members_in(data)
    elsewhere, start = _Cheapest(NONE, math.inf, math.inf), 0
    while start < len(members) and members[0].group_end < len(members):
        group = members[start : members[start].group_end]
        present = _solve_group(farm, data, group)
        chosen = _with_next_job(data, len(group), 0, present, math.inf)
        elsewhere = _including(elsewhere, start, chosen - present)
        start += len(group)
    best, start = worst_score(), 0
    while start < len(members):
        group = members[start : members[start].group_end]
        size, present = len(group), _solve_group(farm, data, group)
        costs = renumbering.costs_in(data.memory, size)
        without = renumbering.solution_in(data.memory, size, 0)
        with_job = renumbering.solution_in(data.memory, size, 1)
        for index in range(size):
            server = group[index].server
            _fill_rows(data, group, 2 * size, backlog(farm, server) + added_work(farm, server))
            spared = renumbering.revise(costs, without, with_job, index, 2 * size)
            future = _with_next_job(data, size, 1, spared, spared + _apart_from(elsewhere, start))
            cost = total(immediate_cost(farm, server)) + future - present
            best = better(best, cost_score(farm, server, cost))
        start += size
    return best.server


@subroutine
def _solve_group(farm: Farm, data: RuleData, group: Array) -> float:
    """Return a group's least total lookahead value if it gets neither job. This is solution 0."""
    size = len(group)
    for index in range(size):
        _fill_rows(data, group, index, backlog(farm, group[index].server))
    lines = renumbering.solution_in(data.memory, size, 0)
    return renumbering.solve(renumbering.costs_in(data.memory, size), lines)


@inline
def _row_when_chosen(row: int, size: int) -> int:
    """Return the row for the same backlog as `row`, at a server that gets the next job."""
    return row + size if row < size else row + 1


@subroutine
def _fill_rows(data: RuleData, group: Array, row: int, amount: float) -> None:
    """Write every role's lookahead values for one backlog."""
    jobs, size = next_jobs_in(data), len(group)
    costs = renumbering.costs_in(data.memory, size)
    decayed = theory.decay(jobs[group[0].server], amount)
    for role in range(size):
        spared, chosen = when_busy(data, jobs[group[role].server], amount, decayed)
        costs[row * size + role], costs[_row_when_chosen(row, size) * size + role] = spared, chosen


@subroutine
def _with_next_job(data: RuleData, size: int, solution: int, spared: float, least: float) -> float:
    """Return a solution's least total when one of its servers gets the next job, or `least`."""
    costs = renumbering.costs_in(data.memory, size)
    lines = renumbering.solution_in(data.memory, size, solution)
    scratch = renumbering.solution_in(data.memory, size, 2)
    for index in range(size):
        row = _row_when_chosen(lines[index].row, size)
        if spared + renumbering.least_rise(costs, lines, index, row) < least:
            least = min(least, renumbering.revise(costs, lines, scratch, index, row))
    return least

"""Lookahead in which the next job goes to the least backlog, as it finds the servers.

All backlogs fall at one rate, so that job goes to the server with the least backlog now, unless a
faster or lower-numbered one has run empty by then too. Its mean cost is thus a sum over a few
servers, each of which would get it during one interval of time.
"""

import math

import numpy as np

from dispatch_baselines.common.scores import better, cost_score, worst_score
from dispatch_baselines.improvement.base_values import BaseValues, further
from dispatch_baselines.improvement.lookahead_values import (
    TABLES,
    dispatch_values,
    lookahead_tables,
    next_jobs_in,
    when_empty,
)
from dispatch_env.engine.api import (
    NONE,
    Farm,
    Record,
    Rule,
    RuleData,
    added_work,
    backlog,
    idle_left,
    inline,
    is_full,
    rule,
    server_specs,
    subroutine,
)

_CLEARLY_LESS = 1 - 1e-9  # backlogs that are equal on paper can differ in their last digits


class _Candidate(Record):
    """One server, without and with the arriving job."""

    cost: float  # of sending the arriving job there
    before: float  # its backlog
    after: float
    next_before: float  # the next job's mean cost, if that were sure to come here
    next_after: float
    may_get_next: bool


_CANDIDATE, _SERVER = _Candidate.dtype, np.dtype(np.int64)


def lwl_lookahead(values: BaseValues) -> Rule:
    """Return the rule in which the next job goes to the least backlog."""
    by_speed = np.argsort(-server_specs(values.scenario)["speed"], kind="stable").astype(_SERVER)
    memory_size = len(by_speed) * _CANDIDATE.itemsize // 8
    return values.rule(_choose, memory_size, *lookahead_tables(values), by_speed)


@rule
def _choose(farm: Farm, data: RuleData) -> int:
    candidates = data.memory.view(_CANDIDATE)
    for server, candidate in enumerate(candidates):
        cost, before, after = dispatch_values(farm, data, server)
        candidate.cost, candidate.may_get_next = cost + after.spared - before.spared, False
        candidate.before = candidate.after = backlog(farm, server)
        candidate.after += 0.0 if is_full(farm, server) else added_work(farm, server)
        candidate.next_before = before.chosen - before.spared
        candidate.next_after = after.chosen - after.spared
    usual = _next_cost(farm, data, NONE)
    best = worst_score()
    for server, candidate in enumerate(candidates):
        candidate.cost += _next_cost(farm, data, server) if candidate.may_get_next else usual
        best = better(best, cost_score(farm, server, candidate.cost))
    return best.server


@subroutine
def _next_cost(farm: Farm, data: RuleData, taken: int) -> float:
    """Return the next job's mean admission cost, if the arriving one goes to `taken`."""
    candidates, cost, until, least = data.memory.view(_CANDIDATE), 0.0, math.inf, NONE
    for server in further(data, TABLES, _SERVER):
        candidate = candidates[int(server)]
        amount = candidate.after if server == taken else candidate.before
        if amount < until * _CLEARLY_LESS:
            if least != NONE:  # from `until` on, the one before is empty and preferred
                cost += _cost_from(farm, data, least, until, until)
                cost -= _cost_from(farm, data, server, amount, until)
            until, least = amount, server
            candidate.may_get_next |= taken == NONE
            if not until:
                break
    last = candidates[least]
    return float(cost + (last.next_after if least == taken else last.next_before))


@inline
def _cost_from(farm: Farm, data: RuleData, server: int, empty_in: float, start: float) -> float:
    """Return E[the next job's cost; it comes after `start`], at a server that is empty by then."""
    off_in = empty_in + farm.servers[server].timeout if empty_in else idle_left(farm, server)
    spared, chosen = when_empty(farm, data, server, off_in - start)
    return math.exp(-next_jobs_in(data)[server].arrival_rate * start) * (chosen - spared)

"""Lookahead with a dynamic second action: the next job's server depends on that job and its time.

It goes where the myopic policy would send it, or FPI. The mean over its arrival time is taken by
Gauss's rule between the instants at which a server runs empty or switches off, and that over its
size by a few sizes that stand in for each class.
"""

import math

from dispatch_baselines.common.scores import Score, better, cost_score, exact_score, worst_score
from dispatch_baselines.improvement.base_values import BaseValues, further, values_in
from dispatch_baselines.theory.backlog import idle_value, relative_value
from dispatch_env.engine.api import (
    Array,
    Farm,
    LaterJob,
    Record,
    Rule,
    RuleData,
    added_work,
    backlog,
    extra,
    idle_left,
    immediate_cost,
    inline,
    later_job_cost,
    macro,
    rule,
    speed,
    subroutine,
    total,
)
from dispatch_env.envs.initial_state import usual_holding_cost
from dispatch_env.scenario.amounts import as_atoms

_SIZE_BINS = 16
_HORIZON = 10.0  # in mean gaps; the next job is as good as sure to have come by then
_GAUSS_NODES = ((3 - math.sqrt(3)) / 6, (3 + math.sqrt(3)) / 6)


class _Settings(Record):
    arrival_rate: float
    is_myopic: bool


class _Candidate(Record):
    """One server, without and with the arriving job."""

    cost: float  # of sending the arriving job there, summed so far
    before: float  # its backlog
    after: float
    off_before: float  # the time until it switches off
    off_after: float
    next_cost: float  # the next job's admission cost, if the arriving one goes elsewhere


_SETTINGS, _NEXT_JOB, _CANDIDATE = _Settings.dtype, LaterJob.dtype, _Candidate.dtype


def dynamic_lookahead(values: BaseValues, myopic: bool) -> Rule:
    """Return the rule in which the next job follows the myopic policy, or else FPI."""
    scenario, jobs = values.scenario, []
    for index, (share, job) in enumerate(zip(scenario.class_shares, scenario.jobs, strict=True)):
        for size, probability in zip(*as_atoms(job.size, _SIZE_BINS), strict=True):
            fields = {"probability": share * probability, "size": size, "job_class": index}
            jobs.append(fields | {"holding_cost": usual_holding_cost(job, size)})
    settings = _Settings.array([{"arrival_rate": scenario.arrival_rate, "is_myopic": myopic}])
    memory_size = scenario.num_servers * _CANDIDATE.itemsize // 8
    return values.rule(_choose, memory_size, settings, LaterJob.array(jobs))


@macro
def _settings_in(data: RuleData) -> Array:
    return further(data, 0, _SETTINGS)


@rule
def _choose(farm: Farm, data: RuleData) -> int:
    candidates, rate = data.memory.view(_CANDIDATE), _settings_in(data)[0].arrival_rate
    for server, candidate in enumerate(candidates):
        candidate.before = backlog(farm, server)
        candidate.after = candidate.before + added_work(farm, server)
        timeout = farm.servers[server].timeout
        candidate.off_after = candidate.after + timeout
        candidate.off_before = candidate.before + timeout
        if not candidate.before:
            candidate.off_before = idle_left(farm, server)
        candidate.cost = total(immediate_cost(farm, server))
    start = 0.0
    while start * rate < _HORIZON:
        end = math.inf
        for each in candidates:
            for time in (each.before, each.after, each.off_before, each.off_after):
                end = min(end, time) if time > start else end
        if end == math.inf:  # from here on all servers are off, whichever gets this job
            break
        end = min(end, start + 1 / rate)
        for node in _GAUSS_NODES:
            time = start + node * (end - start)
            _add_next_job(farm, data, time, rate * math.exp(-rate * time) * (end - start) / 2)
        start = end
    best = worst_score()
    for server, candidate in enumerate(candidates):
        best = better(best, cost_score(farm, server, candidate.cost))
    return best.server


@subroutine
def _add_next_job(farm: Farm, data: RuleData, time: float, weight: float) -> None:
    """Add to each candidate what follows if the next job comes at `time`, relative to none."""
    candidates, values = data.memory.view(_CANDIDATE), values_in(data)
    for server, candidate in enumerate(candidates):
        rise = relative_value(values[server], data.table, max(candidate.after - time, 0.0))
        rise -= relative_value(values[server], data.table, max(candidate.before - time, 0.0))
        rise += _idling(farm, data, server, candidate.off_after - time)
        rise -= _idling(farm, data, server, candidate.off_before - time)
        candidate.cost += weight * rise
    for job in further(data, 1, _NEXT_JOB):
        first = second = worst_score()
        for server, candidate in enumerate(candidates):
            empty_in, off_in = candidate.before - time, candidate.off_before - time
            score, candidate.next_cost = _next_job_at(farm, data, server, job, empty_in, off_in)
            winner = better(first, score)
            second, first = better(second, first if winner.server == server else score), winner
        usual = candidates[first.server].next_cost
        for server, candidate in enumerate(candidates):
            empty_in, off_in = candidate.after - time, candidate.off_after - time
            score, cost = _next_job_at(farm, data, server, job, empty_in, off_in)
            other = second if first.server == server else first
            if better(score, other).server != server:
                cost = candidates[other.server].next_cost
            candidate.cost += weight * job.probability * (cost - usual)


@extra(0.0)
def _idling(farm: Farm, data: RuleData, server: int, off_in: float) -> float:
    """Return the value of the timeout that is still to run, less its idle cost, already counted."""
    spec = farm.servers[server]
    left = min(off_in, spec.timeout)
    return idle_value(values_in(data)[server], left) - spec.idle_cost * left if left > 0 else 0.0


@inline
def _next_job_at(
    farm: Farm, data: RuleData, server: int, job: LaterJob, empty_in: float, off_in: float
) -> tuple[Score, float]:
    """Return a server's score for the next job, and that job's admission cost there.

    When that job comes, the server runs empty and switches off after these times, or did so if
    they are negative.
    """
    value, found = values_in(data)[server], max(empty_in, 0.0)
    cost, sojourn = later_job_cost(farm, server, job, found, off_in)
    rise = relative_value(value, data.table, sojourn) - relative_value(value, data.table, found)
    rise += _idling(farm, data, server, math.inf) - _idling(farm, data, server, off_in)
    judged = cost if _settings_in(data)[0].is_myopic else cost + rise
    return exact_score(judged, found, speed(farm, server), server), cost + rise

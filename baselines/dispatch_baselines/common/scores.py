"""Picking the server with the least score, with ties broken in one way for all policies.

A rule starts from `worst_score()`, and keeps the `better` of that and each server's score. Equal
scores go to the smaller backlog, then to the faster server, and then to the lower number. Numbers
that differ only by rounding count as equal.

Estimates and old views add a rule each. A server whose jobs have all outrun their estimates loses a
tie with an empty one. And where many jobs are sent on the same report, the last tie is broken at
random, so that they do not all go to one server.
"""

import math
from typing import NamedTuple

import numpy as np

from dispatch_env.engine.api import (
    Farm,
    backlog,
    has_idle_core,
    hashed,
    hides_sizes,
    imperfect,
    inline,
    is_longer,
    is_old,
    remembers,
    speed,
    tolerance,
)

# Scores that are equal on paper can differ in their last digits, as 1/0.15 and 3/0.45 do.
_TIE = 1e-12
_EXACT = -0.0  # unlike 0.0, adding it compiles to nothing
_BY_NUMBER = np.uint64(0)


class Score(NamedTuple):
    """The value by which a policy ranks a server, with what breaks a tie.

    A backlog is a difference of two times, so its error grows with the clock and not with itself.
    """

    value: float
    backlog: float
    speed: float
    server: int
    value_error: float
    backlog_error: float
    shuffle: np.uint64  # seeds a random order for the last tie, unless it is 0


@inline
def cost_score(farm: Farm, server: int, cost: float) -> Score:
    """Return the score of a server at which the arriving job has this cost."""
    job, work, pace = farm.job, backlog(farm, server), speed(farm, server)
    error = cost_error = tolerance(job, 0.0)
    if error and math.isfinite(cost):  # about how fast a cost rises with the backlog
        cost_error *= max(abs(cost) / (work + job.size / pace), job.holding_cost)
    return Score(
        cost, for_ties(farm, server, work), pace, server, cost_error, error, _shuffle(farm)
    )


@inline
def backlog_score(farm: Farm, server: int, added: float) -> Score:
    """Return the score of a server that is ranked by its backlog, plus any further time."""
    work, error = backlog(farm, server), tolerance(farm.job, 0.0)
    tie, pace = for_ties(farm, server, work), speed(farm, server)
    return Score(work + added, tie, pace, server, error, error, _shuffle(farm))


@inline
def for_ties(farm: Farm, server: int, work: float) -> float:
    """Return what a backlog counts for in a tie."""
    return 1.0 + farm.job.arrival if _is_overdue(farm, server, work) else work


@imperfect(False)
def _is_overdue(farm: Farm, server: int, work: float) -> bool:
    return not work and not has_idle_core(farm, server)


@imperfect(_BY_NUMBER)
def _shuffle(farm: Farm) -> np.uint64:
    return ~hashed(farm.job.key) if is_old(farm) and not remembers(farm) else _BY_NUMBER


@inline
def size_blind_score(farm: Farm, server: int, value: float) -> Score:
    """Return a score for a policy that knows no sizes, and so no backlogs even for a tie."""
    return Score(value, 0.0, speed(farm, server), server, _EXACT, _EXACT, _shuffle(farm))


@inline
def observed_score(farm: Farm, server: int, cost: float) -> Score:
    """Return a `cost_score` if the dispatcher sees sizes, and otherwise a `size_blind_score`."""
    if hides_sizes(farm):
        return size_blind_score(farm, server, cost)
    return cost_score(farm, server, cost)


@inline
def query_score(position: int, value: float) -> Score:
    """Return a score for a position in a query. Ties go to the first, and so are random."""
    return exact_score(value, 0.0, 0.0, position)


@inline
def exact_score(value: float, backlog: float, speed: float, server: int) -> Score:
    """Return a score whose numbers were not read off the clock, and so lack its rounding."""
    return Score(value, backlog, speed, server, _EXACT, _EXACT, _BY_NUMBER)


@inline
def as_time(farm: Farm, score: Score) -> Score:
    """Return a size-blind or query score with the clock's rounding, for a value that is a time."""
    error = tolerance(farm.job, 0.0)
    return Score(
        score.value, score.backlog, score.speed, score.server, error, _EXACT, score.shuffle
    )


@inline
def worst_score() -> Score:
    """Return a score that any other beats. Its server is 0."""
    return exact_score(math.inf, math.inf, 0.0, 0)


@inline
def better(first: Score, second: Score) -> Score:
    """Return the better of two scores."""
    error = _TIE * abs(second.value) + second.value_error
    if abs(second.value - first.value) <= error:
        wins = _wins_tie(second, first)
    else:
        wins = second.value < first.value
    return second if wins else first


@inline
def _wins_tie(score: Score, other: Score) -> bool:
    is_preferred = (-score.speed, score.server) < (-other.speed, other.server)
    if score.shuffle and score.speed == other.speed:
        own, others = np.uint64(score.server), np.uint64(other.server)
        is_preferred = bool(hashed(score.shuffle + own) < hashed(score.shuffle + others))
    if score.backlog == other.backlog:
        return is_preferred
    return is_longer(other.backlog, score.backlog, score.backlog_error, is_preferred)

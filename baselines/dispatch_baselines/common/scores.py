"""Picking the server with the least score, with ties broken in one way for all policies.

A rule starts from `worst_score()`, and keeps the `better` of that and each server's score. Equal
scores go to the smaller backlog, then to the faster server, and then to the lower number. Numbers
that differ only by rounding count as equal.
"""

import math
from typing import NamedTuple

from dispatch_env.engine.api import Farm, backlog, hides_sizes, inline, is_longer, speed, tolerance

# Scores that are equal on paper can differ in their last digits, as 1/0.15 and 3/0.45 do.
_TIE = 1e-12
_EXACT = -0.0  # unlike 0.0, adding it compiles to nothing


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


@inline
def cost_score(farm: Farm, server: int, cost: float) -> Score:
    """Return the score of a server at which the arriving job has this cost."""
    job, work, pace = farm.job, backlog(farm, server), speed(farm, server)
    error = cost_error = tolerance(job, 0.0)
    if error and math.isfinite(cost):  # about how fast a cost rises with the backlog
        cost_error *= max(abs(cost) / (work + job.size / pace), job.holding_cost)
    return Score(cost, work, pace, server, cost_error, error)


@inline
def backlog_score(farm: Farm, server: int, added: float) -> Score:
    """Return the score of a server that is ranked by its backlog, plus any further time."""
    work, error = backlog(farm, server), tolerance(farm.job, 0.0)
    return Score(work + added, work, speed(farm, server), server, error, error)


@inline
def size_blind_score(farm: Farm, server: int, value: float) -> Score:
    """Return a score for a policy that knows no sizes, and so no backlogs even for a tie."""
    return exact_score(value, 0.0, speed(farm, server), server)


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
    return Score(value, backlog, speed, server, _EXACT, _EXACT)


@inline
def as_time(farm: Farm, score: Score) -> Score:
    """Return a size-blind or query score with the clock's rounding, for a value that is a time."""
    error = tolerance(farm.job, 0.0)
    return Score(score.value, score.backlog, score.speed, score.server, error, _EXACT)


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
    if score.backlog == other.backlog:
        return is_preferred
    return is_longer(other.backlog, score.backlog, score.backlog_error, is_preferred)

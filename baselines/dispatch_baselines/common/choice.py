"""Picking the server with the least score, with ties broken in one way for all policies."""

import math
from typing import NamedTuple

from dispatch_env.engine.api import RESOLUTION, Farm, backlog, can_tie, inline, slack_now, speed

# Scores that are equal on paper can differ in their last digits, as 1/0.15 and 3/0.45 do.
_TIE = 1e-12
_EXACT = -0.0  # unlike 0.0, adding it compiles to nothing


class Offer(NamedTuple):
    """A server's score, and what breaks a tie.

    A backlog is a difference of two times, so its error grows with the clock and not with itself.
    """

    score: float
    backlog: float
    speed: float
    server: int
    score_error: float
    backlog_error: float


@inline
def offer(farm: Farm, server: int, score: float) -> Offer:
    """Return an offer whose ties go to the smaller backlog, and then to the faster server."""
    job, work, pace = farm.job, backlog(farm, server), speed(farm, server)
    error = score_error = 2 * slack_now(job)
    if can_tie(job) and math.isfinite(score):  # about how fast a cost rises with the backlog
        score_error *= max(abs(score) / (work + job.size / pace), job.holding_cost)
    return Offer(score, work, pace, server, score_error, error)


@inline
def timed(farm: Farm, bid: Offer) -> Offer:
    """Return the same offer, for a score that is no cost but a time from now."""
    error = 2 * slack_now(farm.job)
    return Offer(bid.score, bid.backlog, bid.speed, bid.server, error, bid.backlog_error)


@inline
def exact_offer(score: float, backlog: float, speed: float, server: int) -> Offer:
    """Return an offer whose numbers were not read off the clock."""
    return Offer(score, backlog, speed, server, _EXACT, _EXACT)


@inline
def blind_offer(farm: Farm, server: int, score: float) -> Offer:
    """Return an offer for a policy that knows no sizes, and so no backlogs even for a tie."""
    return exact_offer(score, 0.0, speed(farm, server), server)


@inline
def first_offer(position: int, score: float) -> Offer:
    """Return an offer for a position in a query. Ties go to the first, and so are random."""
    return exact_offer(score, 0.0, 0.0, position)


@inline
def no_offer() -> Offer:
    """Return an offer that any other beats."""
    return exact_offer(math.inf, math.inf, 0.0, 0)


@inline
def better(first: Offer, second: Offer) -> Offer:
    """Return the better of two offers. The lower-numbered server wins a complete tie."""
    error = _TIE * abs(second.score) + second.score_error
    if abs(second.score - first.score) <= error:
        wins = _wins_tie(second, first)
    else:
        wins = second.score < first.score
    return second if wins else first


@inline
def _wins_tie(bid: Offer, other: Offer) -> bool:
    if bid.backlog != other.backlog:
        error = 2 * RESOLUTION * min(bid.backlog, other.backlog) + bid.backlog_error
        if abs(bid.backlog - other.backlog) > error:
            return bid.backlog < other.backlog
    return (-bid.speed, bid.server) < (-other.speed, other.server)

"""Picking the server with the least score, with ties broken in one way for all policies."""

import math
from typing import NamedTuple

from dispatch_env.engine.compiling.jit import inline
from dispatch_env.engine.dispatching.farm import backlog, speed
from dispatch_env.engine.layout.state import Farm

# Scores that are equal on paper can differ in their last digits, as 1/0.15 and 3/0.45 do.
_TIE = 1e-12


class Offer(NamedTuple):
    """A server's score, and what breaks a tie."""

    score: float
    backlog: float
    speed: float
    server: int


@inline
def offer(farm: Farm, server: int, score: float) -> Offer:
    """Return an offer whose ties go to the smaller backlog, and then to the faster server."""
    return Offer(score, backlog(farm, server), speed(farm, server), server)


@inline
def blind_offer(farm: Farm, server: int, score: float) -> Offer:
    """Return an offer for a policy that knows no sizes, and so no backlogs even for a tie."""
    return Offer(score, 0.0, speed(farm, server), server)


@inline
def first_offer(position: int, score: float) -> Offer:
    """Return an offer for a position in a query. Ties go to the first, and so are random."""
    return Offer(score, 0.0, 0.0, position)


@inline
def no_offer() -> Offer:
    """Return an offer that any other beats."""
    return Offer(math.inf, math.inf, 0.0, 0)


@inline
def better(first: Offer, second: Offer) -> Offer:
    """Return the better of two offers. The lower-numbered server wins a complete tie."""
    if abs(second.score - first.score) <= _TIE * abs(second.score):
        wins = _rank(second) < _rank(first)
    else:
        wins = second.score < first.score
    return second if wins else first


@inline
def _rank(offer: Offer) -> tuple[float, float, int]:
    return offer.backlog, -offer.speed, offer.server

"""Ranking the servers by backlog, for the policies that have a threshold for each rank."""

import math
from typing import NamedTuple

import numpy as np

from dispatch_env import NotApplicableError, Scenario
from dispatch_env.engine.api import (
    Array,
    Farm,
    backlog,
    inline,
    is_available,
    is_longer,
    speed,
    tolerance,
)
from dispatch_env.scenario.distributions import Floats


class _Key(NamedTuple):
    """What a server is ranked by."""

    is_barred: bool
    backlog: float
    tie: tuple[float, int]


def threshold_scale(scenario: Scenario, sizes: list[float]) -> Floats:
    """Return m/√(1 − ρ) for each size m, as the time that a server of the mean speed takes."""
    if scenario.load >= 1:
        raise NotApplicableError(
            f"its thresholds need a load below 1, and the load is {scenario.load:.4g}. "
            "Lower it, or choose a policy such as lwl."
        )
    mean_speed = scenario.total_speed / scenario.num_servers
    return np.divide(sizes, mean_speed * math.sqrt(1 - scenario.load), dtype=np.float64)


@inline
def rank_servers(farm: Farm, shifts: Array) -> int:
    """Order the servers by backlog, the full and the closed last, and return how many may be used.

    The server of rank i is i + shifts[i]. The order for the job before is nearly right, which makes
    an insertion sort fast.
    """
    barred = 0
    for first in range(len(shifts)):
        rank, server = first, server_at(shifts, first)
        key = _key(farm, server)
        barred += key.is_barred
        while rank > 0 and _follows(farm, _key(farm, server_at(shifts, rank - 1)), key):
            shifts[rank] = shifts[rank - 1] - 1
            rank -= 1
        shifts[rank] = server - rank
    return max(len(shifts) - barred, 1)


@inline
def _key(farm: Farm, server: int) -> _Key:
    return _Key(
        not is_available(farm, server), backlog(farm, server), (-speed(farm, server), server)
    )


@inline
def _follows(farm: Farm, key: _Key, other: _Key) -> bool:
    if key.is_barred != other.is_barred:
        return key.is_barred
    return is_longer(key.backlog, other.backlog, tolerance(farm.job, 0.0), key.tie > other.tie)


@inline
def server_at(shifts: Array, rank: int) -> int:
    """Return the server of a rank, after `rank_servers`."""
    return rank + int(shifts[rank])

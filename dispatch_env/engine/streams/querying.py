"""Drawing the d servers that are queried about a job, in a time that no farm's size affects."""

import numpy as np

from dispatch_env.engine.compiling.jit import inline, subroutine
from dispatch_env.engine.compiling.packing import pack, part
from dispatch_env.engine.compiling.record import Array, Record, unsigned
from dispatch_env.engine.streams import randomness
from dispatch_env.scenario.model import Scenario
from dispatch_env.scenario.querying import Query, class_numbers, speed_classes


class _Header(Record):
    d: int
    draws_from_all_servers: bool


_HEADER = _Header.dtype
_SETTINGS, _PLANS, _CLASSES, _BOUNDS, _MEMBERS = range(5)


def pack_query(query: Query | None, scenario: Scenario) -> Array:
    """Return a querying rule as `draw_query` reads it."""
    if query is None:
        return pack([_Header.zeros(1)])
    classes = speed_classes(scenario.servers)
    chances, plans = query.as_mixture(classes)
    header = _Header.array([{"d": query.d, "draws_from_all_servers": query.draws_from_all_servers}])
    bounds = np.cumsum([0, *(each.size for each in classes)], dtype=np.int64)
    members = np.argsort(class_numbers(scenario.servers), kind="stable").astype(np.int64)
    return pack([header, cumulative(chances), cumulative(plans), bounds, members])


def cumulative(weights: Array) -> Array:
    """Return the running shares along the last axis, as `pick` takes them. Each row ends at 1."""
    sums = np.cumsum(weights, axis=-1, dtype=np.float64)
    return np.asarray(sums / sums[..., -1:])


@inline
def pick(shares: Array, uniform: float) -> int:
    """Return the index of the first running share that is above a uniform number."""
    low, high = 0, len(shares) - 1
    while low < high:
        middle = unsigned((low + high) >> 1)
        low, high = (middle + 1, high) if shares[middle] <= uniform else (low, middle)
    return unsigned(low)


@subroutine
def draw_query(packed: Array, key: np.uint64, servers: Array) -> None:
    """Write the d different servers for the job with this key, in random order."""
    header, plans = part(packed, _SETTINGS, _HEADER)[0], part(packed, _PLANS, np.float64)
    shares, bounds = part(packed, _CLASSES, np.float64), part(packed, _BOUNDS, np.int64)
    members, classes = part(packed, _MEMBERS, np.int64), len(bounds) - 1
    plan, turn = pick(plans, randomness.nth_uniform(key, 0)), 0
    for place in range(header.d):
        row = shares[unsigned((plan * header.d + place) * classes) :][:classes]
        speed_class = server = -1
        while server < 0 or _is_among(server, servers, place):
            if server < 0 or header.draws_from_all_servers:
                speed_class = pick(row, randomness.nth_uniform(key, turn + 1))
            first, size = bounds[speed_class], bounds[speed_class + 1] - bounds[speed_class]
            server = members[unsigned(first + int(size * randomness.nth_uniform(key, turn + 2)))]
            turn += 3
        other = unsigned(int((place + 1) * randomness.nth_uniform(key, turn)))
        servers[place] = servers[other]
        servers[other] = server


@inline
def _is_among(server: int, servers: Array, count: int) -> bool:
    found = False
    for place in range(count):
        found |= servers[place] == server
    return found

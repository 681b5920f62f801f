"""Values on a grid, and the rule that is greedy for them."""

from typing import NamedTuple, Self

import numpy as np

from dispatch_baselines.common.scores import better, cost_score, worst_score
from dispatch_env.engine.api import (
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
    section,
    time_empty,
    total,
    unsigned,
)
from dispatch_env.saved_policy import Arrays
from dispatch_env.scenario.distributions import Floats


class _Axis(Record):
    first: int  # of its states, among those of all axes
    length: int
    stride: int  # in the table
    slope: float


class _Place(Record):
    """Where a server's state lies on its axis."""

    offset: int  # in the table, of the grid state below it
    share: float  # of the way to the next
    beyond: float  # the value of any excess over the last


_AXIS, _PLACE = _Axis.dtype, _Place.dtype


class GridValues(NamedTuple):
    """The value W of the farm just after a dispatch.

    Attributes:
        axes: Each server's states.
        table: W at every point, with an axis for each server.
        slopes: For each server, how fast W rises beyond the last of its states.
    """

    axes: tuple[Floats, ...]
    table: Floats
    slopes: Floats

    @classmethod
    def from_arrays(cls, arrays: Arrays, servers: int) -> Self | None:
        """Undo `arrays`, or return None if a shape is wrong. The compiled rule checks none."""
        names = [f"states_{server}" for server in range(min(servers, len(arrays)))]
        if set(arrays) != {*names, "values", "slopes"}:
            return None
        axes, table, slopes = tuple(arrays[n] for n in names), arrays["values"], arrays["slopes"]
        is_sound = (
            all(each.dtype == np.float64 and np.isfinite(each).all() for each in arrays.values())
            and all(each.ndim == 1 and len(each) > 1 and (np.diff(each) > 0).all() for each in axes)
            and (table.shape, slopes.shape) == (tuple(map(len, axes)), (servers,))
        )
        return cls(axes, table, slopes) if is_sound else None

    def arrays(self) -> Arrays:
        """Return the arrays by the names under which they are saved."""
        axes = {f"states_{server}": axis for server, axis in enumerate(self.axes)}
        return axes | {"values": self.table, "slopes": self.slopes}

    def at(self, states: Floats) -> Floats:
        """Return W, given a row of the servers' states for each farm."""
        from scipy.interpolate import RegularGridInterpolator  # slow to import

        within = np.minimum(states, [axis[-1] for axis in self.axes])
        table = RegularGridInterpolator(self.axes, self.table)
        return np.asarray(table(within) + (states - within) @ self.slopes)

    def rule(self) -> Rule:
        """Return the rule that takes the least sum of the job's cost and the value afterwards."""
        lengths, axes = self.table.shape, _Axis.zeros(len(self.axes))
        axes["first"], axes["length"] = np.cumsum(lengths) - lengths, lengths
        axes["stride"], axes["slope"] = self.table.size // np.cumprod(lengths), self.slopes
        memory_size = len(axes) * _PLACE.itemsize // 8
        return Rule(_choose, (axes, np.concatenate(self.axes)), self.table.ravel(), memory_size)


@rule
def _choose(farm: Farm, data: RuleData) -> int:
    axes, states = section(data, 0, _AXIS), section(data, 1, np.float64)
    places, best = data.memory.view(_PLACE), worst_score()
    for server in range(len(axes)):
        _locate(axes[server], states, -time_empty(farm, server), places[server])
    for server in range(len(axes)):
        place = places[server]
        before = place.offset, place.share, place.beyond
        _locate(axes[server], states, backlog(farm, server) + added_work(farm, server), place)
        cost = total(immediate_cost(farm, server)) + _interpolate(axes, places, data.table)
        best = better(best, cost_score(farm, server, cost))
        place.offset, place.share, place.beyond = before
    return best.server


@inline
def _locate(axis: _Axis, states: Array, state: float, place: _Place) -> None:
    below, left = axis.first, axis.length - 1
    while left > 1:
        half = left >> 1
        below, left = below + half * (states[unsigned(below + half)] <= state), left - half
    low, high = states[unsigned(below)], states[unsigned(below + 1)]
    place.offset = (below - axis.first) * axis.stride
    place.share = min(max((state - low) / (high - low), 0.0), 1.0)
    place.beyond = axis.slope * max(state - high, 0.0)


@inline
def _interpolate(axes: Array, places: Array, table: Array) -> float:
    """Return the multilinear mean of a cell's corners. Bit i of a corner is server i's side."""
    value = 0.0
    for corner in range(1 << len(axes)):
        weight, offset = 1.0, 0
        for server in range(len(axes)):
            place, is_above = places[server], (corner >> server) & 1
            weight *= place.share if is_above else 1 - place.share
            offset += place.offset + is_above * axes[server].stride
        value += weight * table[unsigned(offset)]
    for place in places:
        value += place.beyond
    return value

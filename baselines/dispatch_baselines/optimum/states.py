"""The states of a whole farm on a grid, and how they fall while no job arrives.

Identical servers can swap places without changing a value. So of all the orders of their states,
only the rising one is kept. For four identical servers that leaves one state in 24.
"""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dispatch_env.engine.api import Array
from dispatch_env.scenario.distributions import Floats


class Lines(NamedTuple):
    """The states along each server's axis, side by side, since a dispatch moves along one axis.

    Attributes:
        states: All the lines, one after another.
        starts: For each state and server, where its line begins in `states`.
    """

    states: Array
    starts: Array


class Falls(NamedTuple):
    """How each state falls along the diagonal, until it meets the next plane of the grid.

    Attributes:
        corners: The states between which the fall ends. They all come before the state itself.
        weights: How near it ends to each of them.
        survival: The probability that no job arrives during the fall.
        at_start: If one does arrive, the weight of the value at the fall's start.
        at_end: The same for the fall's end.
    """

    corners: Array
    weights: Array
    survival: Array
    at_start: Array
    at_end: Array


class StateSpace:
    """The numbered states of a grid. State 0 is the farm in which every server is off.

    Args:
        axes: Each server's states, in rising order.
        groups: All the servers, with those together that may swap places.

    Attributes:
        points: For each state, the index of each server's state on its axis.
    """

    def __init__(self, axes: Sequence[Floats], groups: Sequence[Sequence[int]]) -> None:
        self.axes, self._groups = axes, groups
        shape = tuple(map(len, axes))
        is_kept, indices = np.ones(shape, bool), np.indices(shape, sparse=True)
        for group in groups:
            for first, second in itertools.pairwise(group):
                is_kept &= indices[first] <= indices[second]
        self.points = np.argwhere(is_kept).astype(np.int32, order="C")
        self._numbers = np.empty(shape, np.int32)  # of every point, whatever its order
        for orders in itertools.product(*map(itertools.permutations, groups)):
            servers = np.concatenate(orders)[np.argsort(np.concatenate(groups))]
            self._numbers[*self.points.T[servers]] = np.arange(len(self.points))

    def coordinates(self) -> Floats:
        """Return each server's state, with a row for each state of the farm."""
        return np.stack([axis[at] for axis, at in zip(self.axes, self.points.T, strict=True)], 1)

    def table(self, values: Floats) -> Floats:
        """Return the states' values at every point of the grid, with an axis for each server."""
        return np.asarray(values[self._numbers])

    def lines(self) -> Lines:
        """Return the lines. Those of identical servers are shared."""
        parts, starts, length = [], np.empty_like(self.points), 0
        for group in self._groups:
            size = len(self.axes[group[0]])
            # A line is named by its first state, in which a server of the group is off.
            firsts = np.flatnonzero(self.points[:, group[0]] == 0)
            points = list(self.points[firsts].T[:, :, None])
            points[group[0]] = np.arange(size)
            parts.append(self._numbers[*points].ravel())
            for server in group:
                points = list(self.points.T)
                points[server] = np.zeros(1, np.int32)
                starts[:, server] = length + size * np.searchsorted(firsts, self._numbers[*points])
            length += len(parts[-1])
        return Lines(np.concatenate(parts), starts)

    def falls(self, rate: float) -> Falls:
        """Return the falls, for a rate of arrivals.

        A fall ends on a face of a cell, where a value is interpolated within a simplex. That takes
        one corner for each server, and is exact where all the servers' steps are equal.
        """
        steps = [np.diff(axis, prepend=-np.inf) for axis in self.axes]  # an off server stays so
        widths = np.stack([step[at] for step, at in zip(steps, self.points.T, strict=True)], 1)
        time = widths.min(axis=1)
        time[0] = 1.0  # state 0 does not fall, so any time will do
        order = np.argsort(widths, axis=1, kind="stable")
        shares = time[:, None] / np.take_along_axis(widths, order, axis=1)
        corner, corners = self.points.copy(), np.empty_like(self.points)
        for turn, servers in enumerate(order.T):
            corner[np.arange(len(corner)), servers] -= shares[:, turn] > 0
            corners[:, turn] = self._numbers[*corner.T]
        survival, arrives = np.exp(-rate * time), -np.expm1(-rate * time)
        at_end = arrives / (rate * time) - survival
        return Falls(corners, -np.diff(shares, append=0.0), survival, arrives - at_end, at_end)

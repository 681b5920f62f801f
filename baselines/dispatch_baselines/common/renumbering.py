"""The renumbering trick: handing the base policy's roles to identical servers in the best way.

Identical servers may swap roles at any moment, so a farm is worth the least sum of value functions
over all such swaps (Hyytiä, Righter, Bilenne and Wu, section 5.3.1). That is an assignment problem.
It is solved by shortest augmenting paths, which can revise a solution in O(k²) when one server's
backlog changes. SciPy's solver can neither do that nor be called from compiled code.

`costs[row, role]` is the value of a role for the backlog that the row stands for.
"""

import math

from dispatch_env.engine.api import NONE, Array, Record, inline, macro, subroutine


class Line(Record):
    """Entry i of a solution. Its first fields are about server i, and the others about role i."""

    row: int
    role: int
    holder: int
    price: float
    distance: float
    reached_from: int
    is_settled: bool


_LINE = Line.dtype
_LINE_WORDS = _LINE.itemsize // 8
_SOLUTIONS = 3


def memory_size(servers: int) -> int:
    """Return the memory for three solutions, and for two rows of costs a server and two more."""
    return servers * (_SOLUTIONS * _LINE_WORDS + 2 * servers + 2)


@macro
def solution_in(memory: Array, servers: int, number: int) -> Array:
    """Return the room for solution 0, 1 or 2."""
    words = servers * _LINE_WORDS
    return memory[number * words : (number + 1) * words].view(_LINE)


@macro
def costs_in(memory: Array, servers: int) -> Array:
    """Return the room for the costs. Row r of k roles begins at r·k."""
    return memory[_SOLUTIONS * servers * _LINE_WORDS :]


@subroutine
def solve(costs: Array, lines: Array) -> float:
    """Give each server a role, where server i has row i, and return the least total cost."""
    for index in range(len(lines)):
        lines[index].row, lines[index].holder, lines[index].price = index, NONE, 0.0
    for server in range(len(lines)):
        _assign(costs, lines, server)
    return _total(costs, lines)


@subroutine
def revise(costs: Array, old: Array, new: Array, server: int, row: int) -> float:
    """Make `new` the solution when one server of `old` has another row, and return its total."""
    for index in range(len(old)):
        new[index] = old[index]
    new[server].row = row
    new[new[server].role].holder = NONE
    _assign(costs, new, server)
    return _total(costs, new)


@inline
def least_rise(costs: Array, lines: Array, server: int, row: int) -> float:
    """Return a lower bound on how much `revise` would raise the total, in O(k)."""
    least = math.inf
    for role in range(len(lines)):
        least = min(least, _net_cost(costs, lines, row, role))
    return least - _net_cost(costs, lines, lines[server].row, lines[server].role)


@inline
def _net_cost(costs: Array, lines: Array, row: int, role: int) -> float:
    return float(costs[row * len(lines) + role] - lines[role].price)


@inline
def _total(costs: Array, lines: Array) -> float:
    total = 0.0
    for server in range(len(lines)):
        total += costs[lines[server].row * len(lines) + lines[server].role]
    return total


@subroutine
def _assign(costs: Array, lines: Array, newcomer: int) -> None:
    """Give a role to a server that has none, moving others along the cheapest chain of swaps."""
    for role in range(len(lines)):
        lines[role].distance, lines[role].is_settled = math.inf, False
        lines[role].reached_from = newcomer
    server, offset, nearest = newcomer, 0.0, NONE
    while server != NONE:  # Dijkstra's search, until it reaches a free role
        nearest = NONE
        for role in range(len(lines)):
            line = lines[role]
            if not line.is_settled:
                distance = offset + _net_cost(costs, lines, lines[server].row, role)
                if distance < line.distance:
                    line.distance, line.reached_from = distance, server
                if nearest == NONE or line.distance < lines[nearest].distance:
                    nearest = role
        lines[nearest].is_settled = True
        server = lines[nearest].holder
        if server != NONE:
            offset = lines[nearest].distance - _net_cost(costs, lines, lines[server].row, nearest)
    for role in range(len(lines)):
        if lines[role].is_settled:
            lines[role].price += lines[role].distance - lines[nearest].distance
    while server != newcomer:
        server = lines[nearest].reached_from
        lines[nearest].holder = server
        lines[server].role, nearest = nearest, lines[server].role

"""The renumbering trick: handing the base policy's roles to identical servers in the best way.

Identical servers may swap roles at any moment, so a farm is worth the least sum of value functions
over all such swaps (Hyytiä, Righter, Bilenne and Wu, section 5.3.1). That is an assignment problem.
It is solved by shortest augmenting paths, which can revise a solution in O(k²) when one server's
backlog changes. SciPy's solver can neither do that nor be called from compiled code.

`costs[row, role]` is the value of a role for the backlog that the row stands for.
"""

import math

from dispatch_env.engine.api import NONE, Array, Record, inline, macro, subroutine


class Entry(Record):
    """Entry i of a solution. Its first two fields are about server i, and the rest about role i."""

    row: int
    role: int
    holder: int
    price: float
    distance: float
    reached_from: int
    is_settled: bool


_ENTRY = Entry.dtype
_ENTRY_WORDS = _ENTRY.itemsize // 8
_SOLUTIONS = 3


def memory_size(servers: int) -> int:
    """Return the memory for three solutions, and for two rows of costs a server and two more."""
    return servers * (_SOLUTIONS * _ENTRY_WORDS + 2 * servers + 2)


@macro
def solution_in(memory: Array, servers: int, number: int) -> Array:
    """Return the room for solution 0, 1 or 2."""
    words = servers * _ENTRY_WORDS
    return memory[number * words : (number + 1) * words].view(_ENTRY)


@macro
def costs_in(memory: Array, servers: int) -> Array:
    """Return the room for the costs. Row r of k roles begins at r·k."""
    return memory[_SOLUTIONS * servers * _ENTRY_WORDS :]


@subroutine
def solve(costs: Array, solution: Array) -> float:
    """Give each server a role, where server i has row i, and return the least total cost."""
    for index in range(len(solution)):
        solution[index].row, solution[index].holder, solution[index].price = index, NONE, 0.0
    for server in range(len(solution)):
        _assign(costs, solution, server)
    return _total(costs, solution)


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
def least_rise(costs: Array, solution: Array, server: int, row: int) -> float:
    """Return a lower bound on how much `revise` would raise the total, in O(k)."""
    least = math.inf
    for role in range(len(solution)):
        least = min(least, _net_cost(costs, solution, row, role))
    return least - _net_cost(costs, solution, solution[server].row, solution[server].role)


@inline
def _net_cost(costs: Array, solution: Array, row: int, role: int) -> float:
    return float(costs[row * len(solution) + role] - solution[role].price)


@inline
def _total(costs: Array, solution: Array) -> float:
    total = 0.0
    for server in range(len(solution)):
        total += costs[solution[server].row * len(solution) + solution[server].role]
    return total


@subroutine
def _assign(costs: Array, solution: Array, newcomer: int) -> None:
    """Give a role to a server that has none, moving others along the cheapest chain of swaps."""
    for role in range(len(solution)):
        solution[role].distance, solution[role].is_settled = math.inf, False
        solution[role].reached_from = newcomer
    server, offset, nearest = newcomer, 0.0, NONE
    while server != NONE:  # Dijkstra's search, until it reaches a free role
        nearest = NONE
        for role in range(len(solution)):
            entry = solution[role]
            if not entry.is_settled:
                distance = offset + _net_cost(costs, solution, solution[server].row, role)
                if distance < entry.distance:
                    entry.distance, entry.reached_from = distance, server
                if nearest == NONE or entry.distance < solution[nearest].distance:
                    nearest = role
        solution[nearest].is_settled = True
        server = solution[nearest].holder
        if server != NONE:
            offset = solution[nearest].distance - _net_cost(
                costs, solution, solution[server].row, nearest
            )
    for role in range(len(solution)):
        if solution[role].is_settled:
            solution[role].price += solution[role].distance - solution[nearest].distance
    while server != newcomer:
        server = solution[nearest].reached_from
        solution[nearest].holder = server
        solution[server].role, nearest = nearest, solution[server].role

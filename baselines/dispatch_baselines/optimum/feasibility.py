"""Whether a farm's values can be found on a grid, and how much memory and time that takes."""

import math
from dataclasses import replace
from typing import NamedTuple

from dispatch_baselines.optimum.grid import Grid
from dispatch_baselines.optimum.job_kinds import count_kinds
from dispatch_baselines.optimum.refinement import Level
from dispatch_env import Scenario
from dispatch_env.engine.api import identical_groups, server_specs
from dispatch_env.information import has_old_view
from dispatch_env.scenario.amounts import is_random

MOST_SERVERS = 4

# Measured at the peak, with temporary arrays, and on two cores.
_BYTES_PER_STATE, _BYTES_PER_POINT, _BYTES_PER_MOVE = 480, 14, 64
_SECONDS_PER_MOVE, _SWEEPS = 1.1e-9, 100  # the sweeps are for each 1 / (1 − load)
_COUNTED_SERVERS = 200  # with more, the figures are beyond words anyway
_BEYOND_WORDS = 10**100


class Effort(NamedTuple):
    """Roughly what value iteration takes on one grid."""

    memory: float  # in bytes
    seconds: float

    def __str__(self) -> str:
        if self.memory >= _BEYOND_WORDS:
            return "over 1e+91 GB of memory, and more years than that"
        memory = _rounded(self.memory, {"MB": 1e6, "GB": 1e9})
        units = {"seconds": 1.0, "minutes": 60.0, "hours": 3600.0, "days": 86400.0, "years": 3.15e7}
        return f"about {memory} of memory, and about {_rounded(self.seconds, units)} on two cores"


def missing_for_a_grid(scenario: Scenario) -> str | None:
    """Return what a farm lacks, if the servers' backlogs are not its whole state."""
    lacks = {
        "servers that are not managed": scenario.num_managed > 0,
        "a constant arrival rate": scenario.arrivals.varies,
        "Poisson arrivals": not scenario.arrivals.is_poisson,
        "a dispatcher that sees sizes": scenario.dispatcher.sees != "sizes",
        "a view that is never old": has_old_view(scenario),
        "a dispatcher that sees all servers": scenario.dispatcher.query is not None,
        "servers that never break down": scenario.has_breakdowns,
        "FCFS servers": any(kind.discipline != "fcfs" for kind in scenario.servers),
        "servers of one core": any(kind.cores > 1 for kind in scenario.servers),
        "servers without a capacity": any(kind.capacity for kind in scenario.servers),
        "setup times that are not random": any(is_random(s.setup) for s in scenario.each_server),
    }
    return next(filter(lacks.get, lacks), None)


def effort(grid: Grid, level: Level, is_symmetric: bool) -> Effort:
    """Return the effort for one level of a grid, with or without swapping identical servers."""
    scenario, grid = grid.scenario, replace(grid, step=grid.step * level.factor)
    if scenario.num_servers > _COUNTED_SERVERS:
        return Effort(_BEYOND_WORDS, _BEYOND_WORDS)
    lengths = list(map(grid.count, scenario.each_server))
    states = points = math.prod(lengths)
    if is_symmetric:
        groups = identical_groups(server_specs(scenario))
        states = math.prod(math.comb(lengths[g[0]] + len(g) - 1, len(g)) for g in groups)
    kinds = count_kinds(scenario, level.size_bins)
    memory = states * _BYTES_PER_STATE + points * _BYTES_PER_POINT
    memory += kinds * sum(lengths) * _BYTES_PER_MOVE
    moves, sweeps = states * kinds * len(lengths), _SWEEPS / max(1 - scenario.load, 1e-3)
    return Effort(
        min(memory, _BEYOND_WORDS), min(moves, _BEYOND_WORDS) * sweeps * _SECONDS_PER_MOVE
    )


def _rounded(amount: float, units: dict[str, float]) -> str:
    """Return two digits of an amount, in the largest unit of which it has at least two."""
    name = next((name for name in reversed(units) if amount >= 2 * units[name]), next(iter(units)))
    return f"{float(f'{amount / units[name]:.2g}'):,g} {name}"

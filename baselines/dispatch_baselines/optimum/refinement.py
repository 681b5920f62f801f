"""Finding values on ever finer grids, each of which starts from the values of the last."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

from dispatch_baselines.optimum.grid import Grid
from dispatch_baselines.optimum.iteration import iterate
from dispatch_baselines.optimum.job_kinds import JobKinds
from dispatch_baselines.optimum.states import StateSpace
from dispatch_baselines.optimum.values import GridValues
from dispatch_env import Scenario
from dispatch_env.engine.api import Array, identical_groups, server_specs
from dispatch_env.scenario.distributions import Floats


class Level(NamedTuple):
    """One grid: its step as a multiple of the chosen one, its size bins, and its share of time."""

    factor: float
    size_bins: int
    share: float


# The coarse grids only give the next its first guess.
LEVELS = (Level(4.0, 48, 0.02), Level(2.0, 48, 0.05), Level(1.0, 48, 0.18))
FINER = Level(0.5, 64, 0.6)

# From each server's states and the size bins, to the arguments of `iterate`.
Problem = Callable[[list[Floats], int], tuple[JobKinds, StateSpace, Array | None]]


def optimal_control(scenario: Scenario) -> Problem:
    """Return the problem of finding the best policy, in which identical servers may swap places."""
    groups = identical_groups(server_specs(scenario))
    return lambda axes, size_bins: (JobKinds(scenario, size_bins), StateSpace(axes, groups), None)


def refine(
    problem: Problem, grid: Grid, levels: Sequence[Level], report: Callable[[float], object]
) -> Iterator[tuple[GridValues, float]]:
    """Yield the values on each grid, with that grid's own estimate of the cost per job."""
    scenario, done, values = grid.scenario, 0.0, None
    standing = sum(server.standing_cost_rate for server in scenario.each_server)
    whole = sum(level.share for level in levels)
    for factor, size_bins, share in levels:
        axes = list(map(replace(grid, step=grid.step * factor).states, scenario.each_server))
        jobs, space, choices = problem(axes, size_bins)
        values, cost = iterate(
            jobs,
            space,
            choices,
            values,
            lambda part: report((done + share * part) / whole),  # noqa: B023, as it is called now
        )
        yield values, (cost * jobs.rate + standing) / scenario.arrival_rate
        done += share

"""A policy's exact values, on the grid and with the transition that `solve` uses."""

from collections.abc import Callable

import numpy as np

from dispatch_baselines.common.definition import Baseline
from dispatch_baselines.numerical_iteration.farms import (
    farms_with,
    running_farms,
    set_arriving_jobs,
)
from dispatch_baselines.optimum.feasibility import effort, missing_for_a_grid
from dispatch_baselines.optimum.grid import Grid
from dispatch_baselines.optimum.job_kinds import JobKinds
from dispatch_baselines.optimum.refinement import FINER, LEVELS, optimal_control, refine
from dispatch_baselines.optimum.states import StateSpace
from dispatch_baselines.optimum.values import GridValues
from dispatch_baselines.theory.splits import Split
from dispatch_env import Policy, Scenario, Workload
from dispatch_env.engine.api import Array
from dispatch_env.policy import chosen_servers
from dispatch_env.scenario.amounts import is_random
from dispatch_env.scenario.distributions import Floats

_MOST_SERVERS, _MOST_BYTES, _MOST_SECONDS = 3, 2e9, 300
_STATES_AT_ONCE = 32_768
_WATCHED_FARMS, _LOOKS, _JOBS_BETWEEN_LOOKS = 256, 8, 25
_ROUNDED_DECISIONS = 2  # of those that are looked at, which rounding may turn at a tie


def grid_for(scenario: Scenario, step: float | None) -> Grid:
    """Return the grid that `solve` would take."""
    return Grid.of(scenario, step, FINER.size_bins)


def why_no_grid(workload: Workload, step: float | None) -> str | None:
    """Return why the values of a workload cannot be found on a grid, if they cannot."""
    scenario = workload.scenario
    if workload.trace is not None:
        return "the jobs come from a trace"
    if lacking := missing_for_a_grid(scenario):
        return f"a grid needs {lacking}"
    if scenario.load >= 1:
        return "a grid needs a load below 1"
    if scenario.num_servers > _MOST_SERVERS:
        return f"a grid holds the values of at most {_MOST_SERVERS} servers"
    needed = effort(grid_for(scenario, step), LEVELS[-1], is_symmetric=False)
    if needed.memory > _MOST_BYTES or needed.seconds > _MOST_SECONDS:
        return f"a round on the grid would need {needed}"
    return None


def why_not_of_backlogs(policy: Policy, scenario: Scenario) -> str | None:
    """Return why a policy's decisions cannot be tabulated on a grid, if they cannot.

    Nothing tells what a user's policy looks at. So this watches it at work, and asks it again in
    new farms that have only the same backlogs and the same arriving job.
    """
    if any(server.idle_timeout for server in scenario.each_server):
        return "with idle timeouts, a policy sees more than the backlogs"
    if _split_of(policy) is not None:
        return None
    classes = range(len(scenario.jobs))
    drawn = [server.size_factor_for(each) for server in scenario.servers for each in classes]
    if any(map(is_random, [*drawn, *(d.cost for job in scenario.jobs for d in job.deadlines)])):
        return "with random size factors or penalties, a policy sees more than the backlogs"
    farms, differences = running_farms(Workload(scenario), list(range(_WATCHED_FARMS))), 0
    simulation = farms.simulation
    for turn in range(1, _LOOKS * _JOBS_BETWEEN_LOOKS + 1):
        servers = np.ascontiguousarray(chosen_servers(policy, simulation))
        if turn % _JOBS_BETWEEN_LOOKS == 0:
            alike, jobs = (
                farms_with(simulation.workload, simulation.backlogs()),
                simulation.farms.jobs,
            )
            set_arriving_jobs(alike, jobs["job_class"], jobs["size"], jobs["holding_cost"])
            differences += int((chosen_servers(policy, alike.simulation) != servers).sum())
        farms.step(servers)
    if differences > _ROUNDED_DECISIONS:
        return (
            f"the decisions of {policy.name} depend on more than the backlogs and the job, such as "
            "on the numbers of jobs, on a memory or on chance"
        )
    return None


def policy_values(policy: Policy, grid: Grid, report: Callable[[float], object]) -> GridValues:
    """Return a policy's values. It may treat identical servers unlike, so none swap places."""
    scenario, split = grid.scenario, _split_of(policy)

    def problem(axes: list[Floats], size_bins: int) -> tuple[JobKinds, StateSpace, Array | None]:
        jobs = JobKinds(scenario, size_bins, split)
        space = StateSpace(axes, [[server] for server in range(len(axes))])
        return jobs, space, None if split else _choices(policy, scenario, jobs, space)

    *_, (coarse, _), (fine, _) = refine(problem, grid, LEVELS, report)
    return _extrapolated(coarse, fine)


def optimal_values(grid: Grid, report: Callable[[float], object]) -> GridValues:
    """Return the values of the optimal policy."""
    *_, (values, _) = refine(optimal_control(grid.scenario), grid, LEVELS, report)
    return values


def _extrapolated(coarse: GridValues, fine: GridValues) -> GridValues:
    """Return the fine values with about half of their error, by Richardson's extrapolation.

    Interpolation raises the values, partly by an error that goes with the square of the step. The
    coarse grid has twice the step, so that part is a third of their difference.
    """

    def points(values: GridValues) -> Floats:
        return np.stack(np.meshgrid(*values.axes, indexing="ij"), axis=-1)

    errors = GridValues(coarse.axes, (coarse.table - fine.at(points(coarse))) / 3, 0 * fine.slopes)
    return fine._replace(table=fine.table - errors.at(points(fine)))


def _split_of(policy: Policy) -> Split | None:
    return policy.split if isinstance(policy, Baseline) else None


def _choices(policy: Policy, scenario: Scenario, jobs: JobKinds, space: StateSpace) -> Array:
    """Return the policy's server for each state and kind of job. A dedicated job has no choice."""
    backlogs, may_join = space.coordinates(), jobs.kinds["may_join"]
    choices = np.tile(may_join.argmax(axis=0).astype(np.int8), (len(backlogs), 1))
    for first in range(0, len(backlogs), _STATES_AT_ONCE):
        rows = slice(first, first + _STATES_AT_ONCE)
        farms = farms_with(Workload(scenario), backlogs[rows])
        for kind in np.flatnonzero(may_join.all(axis=0)):
            set_arriving_jobs(farms, *jobs.as_seen[kind])
            choices[rows, kind] = chosen_servers(policy, farms.simulation)
    return choices

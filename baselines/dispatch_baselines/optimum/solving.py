"""Finding the optimal policy: check the farm, iterate on ever finer grids, and simulate."""

import os
import time
from collections.abc import Callable

from dispatch_baselines.optimum import policy
from dispatch_baselines.optimum.feasibility import MOST_SERVERS, effort, missing_for_a_grid
from dispatch_baselines.optimum.grid import Grid
from dispatch_baselines.optimum.policy import Optimum, Report
from dispatch_baselines.optimum.refinement import FINER, LEVELS, optimal_control, refine
from dispatch_env import NotApplicableError, Scenario, Workload, load_scenario
from dispatch_env.compiled_policy import CompiledPolicy
from dispatch_env.errors import finite_number, whole_number
from dispatch_env.evaluation.measure import measure
from dispatch_env.evaluation.plan import plan_replications
from dispatch_env.evaluation.ranking import paired_with
from dispatch_env.scenario.loading import ScenarioLike

MOST_BYTES, MOST_SECONDS = 4e9, 3600
SIMULATED_JOBS = 40_000_000


def solve(
    scenario: ScenarioLike,
    *,
    out: str | os.PathLike[str] | None = None,
    step: float | None = None,
    jobs: int | None = None,
    seed: int = 0,
    overwrite: bool = False,
    on_progress: Callable[[float], object] | None = None,
) -> Optimum:
    """Find the optimal policy of two to four servers with Poisson arrivals, and perhaps save it.

    The servers must be first come, first served (FCFS). Three may have any speeds, but four fit in
    memory only if most are identical. It runs relative value iteration on a grid of the backlogs,
    and again on a grid of half the step. Both policies are then simulated on the same jobs, which
    are never those of `evaluate`. It returns the first as an `Optimum`.

    Args:
        scenario: A name, a TOML file, a dict or a `Scenario`.
        out: The folder to save the policy in. It is checked first.
        step: The grid's step near an empty farm, in units of time. The default is a tenth of the
            mean service time at the fastest server for two servers, a quarter for three and a third
            for four. It is more if setups or deadlines are long.
        jobs: The number of jobs to simulate. The default is 40 million.
        seed: Picks those jobs.
        overwrite: Replace an optimum that is in `out` already.
        on_progress: Is called now and then with a rough share of the work that is done.

    Raises:
        InputError: An argument is wrong, or `out` is taken or cannot be written.
        NotApplicableError: The farm is too large, or its state is more than the backlogs.

    Example:
        A coarse grid and few jobs make it quick, and rough.

        >>> from dispatch_baselines import solve
        >>> optimum = solve("fixed-size", step=1.0, jobs=1000)
        >>> optimum.name, optimum.report["step"]
        ('optimum', 1.0)
    """
    scenario, began = load_scenario(scenario), time.monotonic()
    step = None if step is None else finite_number("step", step)
    jobs = whole_number("jobs", SIMULATED_JOBS if jobs is None else jobs, 1)
    seed = whole_number("seed", seed, 0)
    grid = Grid.of(scenario, step, FINER.size_bins)
    _check_solvable(scenario, grid)
    destination = None if out is None else policy.destination(out, overwrite)

    found = refine(
        optimal_control(scenario), grid, [*LEVELS, FINER], on_progress or (lambda _: None)
    )
    *_, (values, grid_cost), (finer, finer_cost) = found
    plan = plan_replications(scenario, jobs, None)
    policies = (CompiledPolicy("", each.rule()) for each in (values, finer))
    result, finer_result = (measure(Workload(scenario), p, plan, (seed, "solve")) for p in policies)
    change = paired_with(result, finer_result)
    report = Report(
        step=grid.step,
        states=values.table.shape,
        largest_backlogs=tuple(axis[-1] for axis in values.axes),
        grid_cost=grid_cost,
        finer_grid_cost=finer_cost,
        jobs=jobs,
        cost_per_job=result.cost_per_job,
        ci95=result.ci95,
        stable=result.stable,
        finer_change=change.difference or 0.0,
        finer_change_ci95=change.difference_ci95 or 0.0,
        seconds=round(time.monotonic() - began, 1),
    )
    optimum = Optimum("optimum", scenario, values, report)
    if destination is not None:
        optimum._write(destination)
    return optimum


def _check_solvable(scenario: Scenario, grid: Grid) -> None:
    """Raise `NotApplicableError` with the reason, if there is one."""
    servers = scenario.num_servers
    if scenario.num_managed:
        raise NotApplicableError(
            "solve values a farm by its backlogs alone, and so cannot follow an autoscaler. "
            'Give the servers another power than "managed", or train an agent.'
        )
    if servers == 1:
        raise NotApplicableError("with one server there is nothing to decide. Give two.")
    needed, instead = effort(grid, FINER, is_symmetric=True), "Use improve, or train an agent."
    if servers > MOST_SERVERS:
        raise NotApplicableError(
            f"solve takes at most {MOST_SERVERS} servers. The grid for these {servers:,} would "
            f"need {needed}. {instead}"
        )
    if lacking := missing_for_a_grid(scenario):
        raise NotApplicableError(
            f"solve needs {lacking}, so that the backlogs are the whole state. {instead}"
        )
    if scenario.load >= 1:
        raise NotApplicableError(
            f"solve needs a load below 1, and the load is {scenario.load:.4g}. Lower it."
        )
    if needed.memory > MOST_BYTES or (servers > 2 and needed.seconds > MOST_SECONDS):
        raise NotApplicableError(
            f"this grid would need {needed}. solve keeps to {MOST_BYTES / 1e9:g} GB, and beyond "
            f"two servers to an hour. Give a step above {grid.step:.3g}, or fewer classes and "
            f"random costs. {instead}"
        )

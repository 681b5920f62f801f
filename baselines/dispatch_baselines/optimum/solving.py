"""Finding the optimal policy: check the farm, iterate on ever finer grids, and simulate."""

import math
import os
import time
from collections.abc import Callable
from dataclasses import replace

from dispatch_baselines.optimum import iteration, policy
from dispatch_baselines.optimum.grid import Grid
from dispatch_baselines.optimum.job_kinds import JobKinds, count_kinds
from dispatch_baselines.optimum.policy import Optimum, Report
from dispatch_env import NotApplicableError, Scenario, Workload, load_scenario
from dispatch_env.compiled_policy import CompiledPolicy
from dispatch_env.errors import finite_number, whole_number
from dispatch_env.evaluation.measure import measure
from dispatch_env.evaluation.plan import plan_replications
from dispatch_env.evaluation.ranking import paired_with
from dispatch_env.scenario.amounts import is_random
from dispatch_env.scenario.loading import ScenarioLike

MOST_BYTES = 2e9
SIMULATED_JOBS = 40_000_000

# Each grid's step, as a multiple of the chosen one, its size bins, and its share of the time. The
# coarse ones only give the next its first guess, and the last one is the check.
_LEVELS = ((4.0, 48, 0.02), (2.0, 48, 0.05), (1.0, 48, 0.18), (0.5, 64, 0.6))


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
    """Find the optimal policy of two servers with Poisson arrivals, and save it if asked to.

    The servers must be first come, first served (FCFS). It runs relative value iteration on a grid
    of the two backlogs, and again on a grid of half the step. Both policies are then simulated on
    the same jobs, which are never those of `evaluate`. It returns the first as an `Optimum`.

    Args:
        scenario: A name, a TOML file, a dict or a `Scenario`.
        out: The folder to save the policy in. It is checked first.
        step: The grid's step near an empty farm, in units of time. The default is a tenth of the
            mean service time at the faster server, or more if setups or deadlines are long.
        jobs: The number of jobs to simulate. The default is 40 million.
        seed: Picks those jobs.
        overwrite: Replace an optimum that is in `out` already.
        on_progress: Is called now and then with a rough share of the work that is done.

    Raises:
        InputError: An argument is wrong, or `out` is taken or cannot be written.
        NotApplicableError: The farm is too large, or its state is more than two backlogs.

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
    grid = Grid.of(scenario, step, _LEVELS[-1][1])
    _check_solvable(scenario, grid)
    destination = None if out is None else policy.destination(out, overwrite)

    *_, (values, grid_cost), (finer, finer_cost) = _refine(grid, on_progress or (lambda _: None))
    plan = plan_replications(scenario, jobs, None)
    policies = (CompiledPolicy("", policy.greedy_rule(each)) for each in (values, finer))
    result, finer_result = (measure(Workload(scenario), p, plan, (seed, "solve")) for p in policies)
    change = paired_with(result, finer_result)
    report = Report(
        step=grid.step,
        states=(len(values.states_0), len(values.states_1)),
        largest_backlogs=(values.states_0[-1], values.states_1[-1]),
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
    servers, finest = scenario.num_servers, replace(grid, step=grid.step * _LEVELS[-1][0])
    if servers == 1:
        raise NotApplicableError("with one server there is nothing to decide. Give two.")
    states = math.prod(
        finest.count(kind) ** min(kind.count, 100) for kind in scenario.servers[:100]
    )
    if servers > 2:
        raise NotApplicableError(
            f"solve takes two servers. The grid for these {servers:,} would need "
            f"{_memory(states * iteration.BYTES_PER_STATE)} of memory. Train an agent instead."
        )
    uncovered = {
        "Poisson arrivals": not scenario.arrivals.is_poisson,
        "a dispatcher that sees sizes": not scenario.sees_sizes,
        "a dispatcher that sees both servers": scenario.dispatcher.query is not None,
        "servers that never break down": scenario.has_breakdowns,
        "FCFS servers": any(kind.discipline != "fcfs" for kind in scenario.servers),
        "servers of one core": any(kind.cores > 1 for kind in scenario.servers),
        "servers without a capacity": any(kind.capacity for kind in scenario.servers),
        "setup times that are not random": any(is_random(s.setup) for s in scenario.each_server),
    }
    for need in filter(uncovered.get, uncovered):
        raise NotApplicableError(
            f"solve needs {need}, so that the two backlogs are the whole state. "
            "Train an agent instead."
        )
    if scenario.load >= 1:
        raise NotApplicableError(
            f"solve needs a load below 1, and the load is {scenario.load:.4g}. Lower it."
        )
    moves = count_kinds(scenario, _LEVELS[-1][1]) * sum(map(finest.count, scenario.each_server))
    needed = states * iteration.BYTES_PER_STATE + moves * iteration.BYTES_PER_MOVE
    if needed > MOST_BYTES:
        raise NotApplicableError(
            f"this grid would need {_memory(needed)} of memory, and solve keeps to "
            f"{MOST_BYTES / 1e9:g} GB. Give a step above {grid.step:.3g}, or fewer classes and "
            "random costs."
        )


def _memory(size: int) -> str:
    """Return a number of bytes in words."""
    if size > 10**100:
        return "over 1e+91 GB"
    if size < 1e9:
        return f"about {size / 1e6:.0f} MB"
    return f"about {float(f'{size / 1e9:.2g}'):,g} GB"


def _refine(grid: Grid, report: Callable[[float], object]) -> list[tuple[iteration.Values, float]]:
    """Return the values on ever finer grids, each with its own estimate of the cost per job."""
    scenario, done = grid.scenario, 0.0
    standing = sum(server.standing_cost_rate for server in scenario.each_server)
    found: list[tuple[iteration.Values, float]] = []
    for factor, size_bins, share in _LEVELS:
        jobs, level = JobKinds(scenario, size_bins), replace(grid, step=grid.step * factor)
        values, cost = iteration.iterate(
            jobs,
            [level.states(server) for server in scenario.each_server],
            found[-1][0] if found else None,
            lambda part: report(done + share * part),  # noqa: B023, since it is called at once
        )
        found.append((values, (cost * jobs.rate + standing) / scenario.arrival_rate))
        done += share
    return found

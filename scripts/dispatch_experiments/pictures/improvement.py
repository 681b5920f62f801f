"""What policy iteration has gained by round, and where a policy differs from the optimum."""

import math
import os
from typing import TYPE_CHECKING, Any

import numpy as np

from dispatch_baselines import ImprovedPolicy, load_improved
from dispatch_baselines.numerical_iteration.farms import running_farms
from dispatch_env import InputError, Policy, Workload, load_scenario
from dispatch_env.common import limits
from dispatch_env.common.seeds import derive_seed
from dispatch_env.common.text import decimals_for
from dispatch_env.compiled_policy import simulated_workload
from dispatch_env.engine.api import Array, identical_groups, server_specs
from dispatch_env.errors import finite_number, whole_number
from dispatch_env.evaluation.plan import settling_jobs
from dispatch_env.policy import chosen_servers
from dispatch_env.scenario.loading import ScenarioLike
from dispatch_env.workload import typical_service_time
from dispatch_experiments.pictures.policies import BACKLOG_LABELS, as_policies, require_two_servers
from dispatch_experiments.pictures.style import INDIGO, colour_of, finished, label_axes, panels

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FARMS, _LONGEST_WARMUP = 250, 10_000
_CELLS, _SHOWN_SHARE = 40, 0.99
_ROUNDING = 1e-9  # backlogs that differ by less, in mean service times, are equal


def rounds_figure(
    improved: ImprovedPolicy | str | os.PathLike[str], *, title: str = ""
) -> "Figure":
    """Draw the cost after each round of policy iteration, with its 95% interval.

    Round 0 is the start. Where the optimum is known, its cost on the same jobs is a level line.

    Args:
        improved: What `improve` returned, or the folder that it wrote.
        title: The picture's title.

    Returns:
        A Matplotlib figure, which `savefig` writes to a file.

    Example:
        >>> from dispatch_baselines import improve
        >>> from dispatch_experiments import rounds_figure
        >>> figure = rounds_figure(improve("two-servers", "lwl", step=1.0, jobs=10_000))
        >>> [text.get_text() for text in figure.legends[0].get_texts()]
        ['from lwl', 'optimum']
    """
    from matplotlib.ticker import MaxNLocator

    if isinstance(improved, str | os.PathLike):
        improved = load_improved(improved)
    if not isinstance(improved, ImprovedPolicy):
        raise InputError(
            f"rounds_figure takes what improve returned or its folder, not {improved!r}."
        )
    figure, (axes,) = panels(1, size=(5.5, 4))
    numbers, costs, intervals = (
        [each[key] for each in improved.rounds] for key in ("round", "cost_per_job", "ci95")
    )
    axes.plot(numbers, costs, "o-", color=INDIGO, ms=4, gid=f"from {improved.report['start']}")
    axes.errorbar(numbers, costs, intervals, fmt="none", ecolor=INDIGO, capsize=3)
    for number, cost in zip(numbers, costs, strict=True):
        text = f"{cost:,.{decimals_for(costs[-1])}f}"
        axes.annotate(text, (number, cost), (6, 6), textcoords="offset points", size=9)
    if (gap := improved.rounds[0]["gap"]) is not None:
        least = costs[0] / (1 + gap)
        axes.axhline(least, color=colour_of("optimum"), linestyle="--", lw=1, gid="optimum")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.margins(0.12)
    label_axes(axes, "Round (0 is the start)", "Cost per job, with its 95% interval")
    return finished(figure, title)


def disagreement_figure(
    scenario: ScenarioLike,
    policy: Any,
    optimum: Any,
    *,
    jobs: int = 1_000_000,
    seed: int = 0,
    largest_backlog: float | None = None,
    title: str = "",
) -> "Figure":
    """Draw the backlogs at which a policy decides otherwise than the optimum, on two servers.

    It simulates the policy, and asks the optimum about every job too. The left panel shows how
    often the policy meets each pair of backlogs. The right one counts only the decisions that
    differ, and its heading gives their share of all. Another choice between identical servers with
    equal backlogs does not count as different.

    Args:
        scenario: A farm of two servers, as a name, a TOML file, a dict or a `Scenario`.
        policy: A spec as `--policy` takes it, or a policy as `evaluate` takes it.
        optimum: What `solve` returned, or its folder. Any other policy may stand in for it.
        jobs: About how many decisions to count, after a warm-up.
        seed: Seeds the jobs.
        largest_backlog: Where the axes end. By default they hold 99% of the decisions.
        title: The picture's title.

    Returns:
        A Matplotlib figure, which `savefig` writes to a file.

    Example:
        >>> from dispatch_baselines import solve
        >>> from dispatch_experiments import disagreement_figure
        >>> optimum = solve("two-servers", step=1.0, jobs=1000)
        >>> figure = disagreement_figure("two-servers", "lwl", optimum, jobs=10_000)
        >>> figure.axes[1].get_title("left")
        '...% differ from optimum'
    """
    from matplotlib.colors import LogNorm

    workload = Workload(load_scenario(scenario))
    require_two_servers(workload.scenario)
    jobs, seed = whole_number("jobs", jobs, 1, limits.RECORDED_JOBS), whole_number("seed", seed, 0)
    end = None if largest_backlog is None else finite_number("largest_backlog", largest_backlog)
    own, best = as_policies([policy, optimum], workload)
    backlogs, differs = _decisions(workload, own, best, jobs, seed)
    if end is None:
        usual = float(np.quantile(backlogs.max(axis=1), _SHOWN_SHARE))
        end = max(usual, typical_service_time(workload))
    edges = np.linspace(0, end, _CELLS + 1)
    counts = [
        np.histogram2d(rows[:, 1], rows[:, 0], [edges, edges])[0]
        for rows in (backlogs, backlogs[differs])
    ]
    figure, grid = panels(2, size=(3.3, 3.9))
    unit = 100 / len(backlogs)
    scale = LogNorm(unit, unit * max(counts[0].max(), 10))
    headings = f"All decisions of {own.name}", f"{differs.mean():.1%} differ from {best.name}"
    for axes, cells, heading in zip(grid, counts, headings, strict=True):
        shares = np.ma.masked_equal(unit * cells, 0)
        image = axes.imshow(shares, "magma_r", scale, origin="lower", extent=(0, end, 0, end))
        label_axes(axes, *BACKLOG_LABELS, heading)
    figure.colorbar(image, ax=grid, format="%g%%", label="Share of all decisions, in each cell")
    return finished(figure, title)


def _decisions(
    workload: Workload, policy: Policy, optimum: Policy, jobs: int, seed: int
) -> tuple[Array, Array]:
    """Follow a policy. Return the backlogs at each decision, and whether the optimum's differs."""
    for each in (policy, optimum):
        if simulated_workload(each, workload) is not workload:
            raise InputError(f"{each.name} is a reference system. Give a policy, such as lwl.")
        each.check(workload)
    scenario, count = workload.scenario, min(_FARMS, jobs)
    farms = running_farms(workload, [derive_seed(seed, f"disagreement/{n}") for n in range(count)])
    simulation, backlogs, differs = farms.simulation, [], []
    for turn in range(-min(settling_jobs(scenario), _LONGEST_WARMUP), math.ceil(jobs / count)):
        servers = np.array(chosen_servers(policy, simulation), np.int64)
        if turn >= 0:
            backlogs.append(simulation.backlogs())
            differs.append(chosen_servers(optimum, simulation) != servers)
        farms.step(servers)
    states, is_different = np.concatenate(backlogs), np.concatenate(differs)
    if len(identical_groups(server_specs(scenario))) == 1:
        is_different &= np.ptp(states, axis=1) > _ROUNDING * typical_service_time(workload)
    return states, is_different

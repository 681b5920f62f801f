"""What policies do: the tails of their sojourn times, their decisions, and value functions."""

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from dispatch_agents import load_policy
from dispatch_baselines import SizeAwareValue
from dispatch_env import DispatchVectorEnv, NotApplicableError, Policy, load_scenario, simulate
from dispatch_env.errors import finite_number, listed
from dispatch_env.policy import as_policy
from dispatch_env.scenario.loading import ScenarioLike
from dispatch_env.traces.reading import TraceLike
from dispatch_env.workload import Workload, load_workload, typical_service_time
from dispatch_experiments.job_records import sojourn_times
from dispatch_experiments.pictures.style import (
    PALETTE,
    SERVER_COLOURS,
    finished,
    label_axes,
    line_styles,
    panels,
)

if TYPE_CHECKING:
    from matplotlib.figure import Figure


_POINTS, _GRID, _FEWEST_IN_A_TAIL = 200, 80, 10


def _policies(given: Iterable[Any], workload: Workload) -> list[Policy]:
    scenario, trace = workload.scenario, workload.trace
    return [
        load_policy(each, scenario, trace=trace) if isinstance(each, str) else as_policy(each)
        for each in listed("policies", given)
    ]


def tail_figure(
    scenario: ScenarioLike,
    policies: Iterable[Any],
    *,
    jobs: int | None = None,
    seed: int = 0,
    trace: TraceLike | None = None,
    title: str = "",
) -> "Figure":
    """Draw the tail of each policy's sojourn times: the share of jobs that stay longer than t.

    Args:
        scenario: A name, a TOML file, a dict or a `Scenario`.
        policies: Specs as `--policy` takes them, or policies as `evaluate` takes them.
        jobs: How many jobs to simulate for each policy. The default is a million.
        seed: Seeds the jobs, which are the same for every policy.
        trace: Recorded jobs to replay, in place of the scenario's arrivals and sizes.
        title: The picture's title.

    Returns:
        A Matplotlib figure, which `savefig` writes to a file.

    Example:
        >>> from dispatch_experiments import tail_figure
        >>> figure = tail_figure("two-servers", ["rnd", "lwl"], jobs=10_000)
        >>> [text.get_text() for text in figure.legends[0].get_texts()]
        ['rnd', 'lwl']
    """
    workload = load_workload(scenario, trace)
    chosen, (figure, (axes,)) = _policies(policies, workload), panels(1, size=(5.5, 4))
    jobs = jobs or (None if workload.trace else 10**6)
    for policy, style in zip(chosen, line_styles(each.name for each in chosen), strict=True):
        records = simulate(workload.scenario, policy, jobs=jobs, seed=seed, trace=workload.trace)
        if len(served := sojourn_times(records)):
            shares = np.geomspace(1, min(_FEWEST_IN_A_TAIL / len(served), 0.1), _POINTS)
            times = np.quantile(served, 1 - shares)
            axes.semilogy(times, shares, gid=policy.name, **style | {"marker": ""})
    label_axes(axes, "Sojourn time (time units)", "Share of jobs that stay longer")
    axes.grid(color="0.92")
    return finished(figure, title)


def decision_figure(
    scenario: ScenarioLike,
    policies: Iterable[Any],
    *,
    size: float | None = None,
    largest_backlog: float | None = None,
    title: str = "",
) -> "Figure":
    """Draw which of two servers each policy picks, for every pair of their backlogs.

    Each policy has a column of panels, and each job class has a row.

    Args:
        scenario: A farm of two servers, as a name, a TOML file, a dict or a `Scenario`.
        policies: Specs as `--policy` takes them, or policies as `evaluate` takes them.
        size: The size of the arriving job. The default is the mean size of its class.
        largest_backlog: Where the axes end. The default is eight mean service times.
        title: The picture's title.

    Returns:
        A Matplotlib figure, which `savefig` writes to a file.

    Example:
        >>> from dispatch_experiments import decision_figure
        >>> figure = decision_figure("two-servers", ["lwl", "rnd"], size=2.0)
        >>> [axes.get_title("left") for axes in figure.axes]
        ['lwl', 'rnd']
    """
    from matplotlib.colors import ListedColormap
    from matplotlib.patches import Patch

    farm = load_scenario(scenario)
    if farm.num_servers != 2 or farm.dispatcher.query:
        raise NotApplicableError(
            "a decision map needs two servers, and no query. Choose such a farm."
        )
    end = 8 * typical_service_time(Workload(farm)) if largest_backlog is None else largest_backlog
    steps = (np.arange(_GRID) + 0.5) * finite_number("largest_backlog", end) / _GRID
    backlogs = np.stack(np.meshgrid(steps, steps), axis=-1).reshape(-1, 2)
    chosen, envs = _policies(policies, Workload(farm)), DispatchVectorEnv(len(backlogs), farm)
    figure, grid = panels(len(chosen), len(farm.jobs), size=(2.8, 3.0))
    for place, axes in enumerate(grid):
        job_class, policy = place // len(chosen), chosen[place % len(chosen)]
        own_size = farm.jobs[job_class].size.moment(1) if size is None else size
        envs.reset(seed=0, options={"backlogs": backlogs, "size": own_size, "job_class": job_class})
        servers, colours = policy.act(envs).reshape(_GRID, _GRID), ListedColormap(SERVER_COLOURS)
        axes.imshow(servers, colours, vmin=0, vmax=1, origin="lower", extent=(0, end, 0, end))
        heading = policy.name + f", class {job_class}" * (len(farm.jobs) > 1)
        label_axes(axes, "Backlog of server 0 (time)", "Backlog of server 1 (time)", heading)
    keys = [Patch(color=colour, gid=f"to server {n}") for n, colour in enumerate(SERVER_COLOURS)]
    return finished(figure, title, keys)


def value_figure(
    functions: Mapping[str, Any],
    *,
    largest_backlog: float = 8.0,
    size: float = 1.0,
    title: str = "",
) -> "Figure":
    """Draw size-aware value functions against the backlog, beside the cost of admitting a job.

    The backlog is taken to be a single job, whose own cost is left out where the discipline allows.

    Args:
        functions: What `value_function` returned, in a dict by label.
        largest_backlog: Where the axes end.
        size: The size of the job whose admission cost is drawn.
        title: The picture's title.

    Returns:
        A Matplotlib figure, which `savefig` writes to a file.

    Example:
        >>> from dispatch_baselines import value_function
        >>> from dispatch_experiments import value_figure
        >>> figure = value_figure({"M/M/1 at load 0.5": value_function(0.5)})
        >>> [axes.get_ylabel() for axes in figure.axes]
        ['Value v(u) − v(0) (cost)', 'Admission cost of a job of size 1']
    """
    figure, (values, admissions) = panels(2)
    backlogs = np.linspace(0, finite_number("largest_backlog", largest_backlog), 2 * _POINTS)[1:]
    for place, (name, function) in enumerate(functions.items()):
        if not isinstance(function, SizeAwareValue):
            raise NotApplicableError(
                f"{name} counts jobs, and has no backlog. Plot its values by count."
            )
        server, colour = function.server, PALETTE[place % len(PALETTE)]
        states = [[backlog * server.speed] for backlog in backlogs]
        is_fcfs = server.discipline == "fcfs"
        own = function.of_backlog(backlogs) if is_fcfs else list(map(function, states))
        values.plot(backlogs, own, color=colour, gid=name)
        admissions.plot(backlogs, [function.admission_cost(z, size) for z in states], color=colour)
    label_axes(values, "Backlog u (time units)", "Value v(u) − v(0) (cost)")
    label_axes(admissions, "Backlog u (time units)", f"Admission cost of a job of size {size:g}")
    return finished(figure, title)

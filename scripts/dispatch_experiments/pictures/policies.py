"""What policies do: the tails of their sojourn times, their decisions, and value functions."""

import functools
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from dispatch_agents import load_policy
from dispatch_baselines import ImprovedPolicy, PolicyValues, SizeAwareValue
from dispatch_env import DispatchVectorEnv, NotApplicableError, Policy, Scenario, simulate
from dispatch_env.errors import finite_number, listed, whole_number
from dispatch_env.evaluation.tables import label
from dispatch_env.information import has_imperfect_view, has_old_view
from dispatch_env.lookup import with_autoscaler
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
BACKLOG_LABELS = "Backlog of server 0 (time)", "Backlog of server 1 (time)"


def as_policies(given: Iterable[Any], workload: Workload) -> list[Policy]:
    """Return the policies that a user has given as specs, functions, models or policies."""
    scenario, trace = workload.scenario, workload.trace
    return [
        load_policy(each, scenario, trace=trace) if isinstance(each, str) else as_policy(each)
        for each in listed("policies", given)
    ]


def require_two_servers(scenario: Scenario) -> None:
    """Refuse a farm whose decisions cannot be drawn against two backlogs."""
    if scenario.num_servers != 2 or scenario.dispatcher.query:
        raise NotApplicableError(
            "a decision map needs two servers, and no query. Choose such a farm."
        )


def tail_figure(
    scenario: ScenarioLike,
    policies: Iterable[Any],
    *,
    jobs: int | None = None,
    seed: int = 0,
    trace: TraceLike | None = None,
    title: str = "",
    autoscaler: Any = None,
) -> "Figure":
    """Draw the tail of each policy's sojourn times: the share of jobs that stay longer than t.

    Args:
        scenario: A name, a TOML file, a dict or a `Scenario`.
        policies: Specs as `--policy` takes them, or policies as `evaluate` takes them.
        jobs: How many jobs to simulate for each policy. The default is a million.
        seed: Seeds the jobs, which are the same for every policy.
        trace: Recorded jobs to replay, in place of the scenario's arrivals and sizes.
        title: The picture's title.
        autoscaler: An autoscaler of any kind that `evaluate` takes, or a list of them. Each policy
            has a line under each.

    Returns:
        A Matplotlib figure, which `savefig` writes to a file.

    Example:
        >>> from dispatch_experiments import tail_figure
        >>> figure = tail_figure("two-servers", ["rnd", "lwl"], jobs=10_000)
        >>> [text.get_text() for text in figure.legends[0].get_texts()]
        ['rnd', 'lwl']
    """
    workload = load_workload(scenario, trace)
    chosen, (figure, (axes,)) = as_policies(policies, workload), panels(1, size=(5.5, 4))
    jobs = jobs or (None if workload.trace else 10**6)
    given = [None] if autoscaler is None else listed("autoscaler", autoscaler)
    pairs = [(with_autoscaler(workload, x, p).autoscaler, p) for p in chosen for x in given]
    names = [label({"autoscaler": x and x.name, "policy": p.name}) for x, p in pairs]
    run = functools.partial(simulate, workload.scenario, jobs=jobs, seed=seed, trace=workload.trace)
    for (scaler, policy), name, style in zip(pairs, names, line_styles(names), strict=True):
        records = run(policy, autoscaler=scaler)
        if len(served := sojourn_times(records)):
            shares = np.geomspace(1, min(_FEWEST_IN_A_TAIL / len(served), 0.1), _POINTS)
            times = np.quantile(served, 1 - shares)
            axes.semilogy(times, shares, gid=name, **style | {"marker": ""})
    label_axes(axes, "Sojourn time (time units)", "Share of jobs that stay longer")
    axes.grid(color="0.92")
    return finished(figure, title)


def decision_figure(
    scenario: ScenarioLike,
    policies: Iterable[Any],
    *,
    size: float | None = None,
    largest_backlog: float | None = None,
    by_round: bool = False,
    trace: TraceLike | None = None,
    title: str = "",
) -> "Figure":
    """Draw which of two servers each policy picks, for every pair of their backlogs.

    Each policy has a column of panels, and each job class has a row. Where the dispatcher sees
    estimates, the backlogs and the size are the estimated ones. An old view is drawn at age 0.

    Args:
        scenario: A farm of two servers, as a name, a TOML file, a dict or a `Scenario`.
        policies: Specs as `--policy` takes them, or policies as `evaluate` takes them.
        size: The size of the arriving job. The default is the mean size of its class.
        largest_backlog: Where the axes end. The default is eight mean service times.
        by_round: Give a policy from `improve` a column for each of its rounds. List its start
            before it, to see every step.
        trace: Recorded jobs that the policies are meant for. The default `size` is their mean.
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

    workload = load_workload(scenario, trace)
    farm, trace = workload.scenario, workload.trace
    require_two_servers(farm)
    if size is None and trace is not None:
        size = float(trace.sizes.mean())
    end = 8 * typical_service_time(workload) if largest_backlog is None else largest_backlog
    steps = (np.arange(_GRID) + 0.5) * finite_number("largest_backlog", end) / _GRID
    backlogs = np.stack(np.meshgrid(steps, steps), axis=-1).reshape(-1, 2)
    chosen = as_policies(policies, workload)
    if by_round:
        chosen = [each for policy in chosen for each in _rounds_of(policy)]
    envs = DispatchVectorEnv(len(backlogs), farm, trace=trace)
    figure, grid = panels(len(chosen), len(farm.jobs), size=(2.8, 3.0))
    for place, axes in enumerate(grid):
        job_class, policy = place // len(chosen), chosen[place % len(chosen)]
        own_size = farm.jobs[job_class].size.moment(1) if size is None else size
        envs.reset(seed=0, options={"backlogs": backlogs, "size": own_size, "job_class": job_class})
        servers, colours = policy.act(envs).reshape(_GRID, _GRID), ListedColormap(SERVER_COLOURS)
        axes.imshow(servers, colours, vmin=0, vmax=1, origin="lower", extent=(0, end, 0, end))
        heading = policy.name + f", class {job_class}" * (len(farm.jobs) > 1)
        label_axes(axes, *_shown_backlogs(farm), heading)
    keys = [Patch(color=colour, gid=f"to server {n}") for n, colour in enumerate(SERVER_COLOURS)]
    return finished(figure, title, keys)


def _shown_backlogs(farm: Scenario) -> tuple[str, str]:
    """Return the labels of a map, whose backlogs are those that the dispatcher is shown."""
    if not has_imperfect_view(farm):
        return BACKLOG_LABELS
    kind = "Just reported" if has_old_view(farm) else "Estimated"
    return f"{kind} backlog of server 0", f"{kind} backlog of server 1"


def _rounds_of(policy: Policy) -> list[Policy]:
    if not isinstance(policy, ImprovedPolicy):
        return [policy]
    return [policy.after(number) for number in range(1, len(policy.rounds))]


def value_figure(
    functions: Mapping[str, Any],
    *,
    largest_backlog: float = 8.0,
    size: float = 1.0,
    server: int = 0,
    title: str = "",
) -> "Figure":
    """Draw size-aware value functions against the backlog, beside the cost of admitting a job.

    The backlog is taken to be a single job, whose own cost is left out where the discipline allows.

    The `values` of an improved policy are those of a whole farm. They are drawn dashed, along one
    server's backlog while the other servers are empty. Under a static policy that is the server's
    own value function. They have no curve of admission costs.

    Args:
        functions: What `value_function` returned, or an improved policy's `values`, in a dict by
            label.
        largest_backlog: Where the axes end.
        size: The size of the job whose admission cost is drawn.
        server: The server along whose backlog the values of a whole farm are drawn.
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
    are_all_farms = functions and all(isinstance(each, PolicyValues) for each in functions.values())
    figure, grid = panels(1 if are_all_farms else 2)
    values, admissions = grid[0], grid[-1]
    backlogs = np.linspace(0, finite_number("largest_backlog", largest_backlog), 2 * _POINTS)[1:]
    for place, (name, function) in enumerate(functions.items()):
        colour = PALETTE[place % len(PALETTE)]
        if isinstance(function, PolicyValues):
            count = function.scenario.num_servers
            direction = np.arange(count) == whole_number("server", server, 0, count - 1)
            along = function(np.outer(backlogs, direction))
            values.plot(backlogs, along, "--", color=colour, lw=2, zorder=3, gid=name)
            continue
        if not isinstance(function, SizeAwareValue):
            raise NotApplicableError(
                f"{name} counts jobs, and has no backlog. Plot its values by count."
            )
        states = [[backlog * function.server.speed] for backlog in backlogs]
        is_fcfs = function.server.discipline == "fcfs"
        own = function.of_backlog(backlogs) if is_fcfs else list(map(function, states))
        values.plot(backlogs, own, color=colour, gid=name)
        admissions.plot(backlogs, [function.admission_cost(z, size) for z in states], color=colour)
    headings = "Value v(u) − v(0) (cost)", f"Admission cost of a job of size {size:g}"
    for axes, heading in zip(grid, headings, strict=False):
        label_axes(axes, "Backlog u (time units)", heading)
    return finished(figure, title)

"""What policies do: the tails of their sojourn times, their decisions, and value functions."""

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

from dispatch_experiments.pictures.style import (
    CYAN,
    PALETTE,
    WINE,
    finished,
    label_axes,
    line_styles,
    panels,
)

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from dispatch_env import Policy, Scenario, Trace
    from dispatch_env.scenario.loading import ScenarioLike
    from dispatch_env.traces.reading import TraceLike

_POINTS, _GRID, _FEWEST_IN_A_TAIL = 200, 80, 10


def _policies(
    given: Iterable[Any], scenario: "Scenario", trace: "Trace | None" = None
) -> list["Policy"]:
    from dispatch_agents import load_policy
    from dispatch_env.errors import listed
    from dispatch_env.policy import as_policy

    return [
        load_policy(each, scenario, trace=trace) if isinstance(each, str) else as_policy(each)
        for each in listed("policies", given)
    ]


def tail_figure(
    scenario: "ScenarioLike",
    policies: Iterable[Any],
    *,
    jobs: int | None = None,
    seed: int = 0,
    trace: "TraceLike | None" = None,
    title: str = "",
) -> "Figure":
    """Draw the share of the jobs that stay longer than each time, under policies or their specs.

    The arguments are `simulate`'s, with a million jobs by default.
    """
    import numpy as np

    from dispatch_env import simulate
    from dispatch_env.workload import load_workload

    workload = load_workload(scenario, trace)
    farm, played = workload.scenario, workload.trace
    chosen, (figure, (axes,)) = _policies(policies, farm, played), panels(1, size=(5.5, 4))
    for policy, style in zip(chosen, line_styles(each.name for each in chosen), strict=True):
        records = simulate(
            farm, policy, jobs=jobs or (None if played else 10**6), seed=seed, trace=played
        )
        sojourns = records["departure"] - records["arrival"]
        served = sojourns[sojourns >= 0]  # a lost job's is NaN
        if len(served):
            shares = np.geomspace(1, min(_FEWEST_IN_A_TAIL / len(served), 0.1), _POINTS)
            axes.semilogy(
                np.quantile(served, 1 - shares), shares, gid=policy.name, **style | {"marker": ""}
            )
    label_axes(axes, "Sojourn time (time units)", "Share of jobs that stay longer")
    axes.grid(color="0.92")
    return finished(figure, title)


def decision_figure(
    scenario: "ScenarioLike",
    policies: Iterable[Any],
    *,
    size: float | None = None,
    largest_backlog: float | None = None,
    title: str = "",
) -> "Figure":
    """Draw which of two servers each policy picks, over their backlogs. Each job class has a row.

    Args:
        scenario: A farm of two servers.
        policies: Policies or their specs, such as "pretrained", "fpi" and an optimum.
        size: That of the arriving job. The default is the mean.
        largest_backlog: Where the axes end. The default is eight mean service times.
        title: The picture's title.
    """
    import numpy as np
    from matplotlib.colors import ListedColormap
    from matplotlib.patches import Patch

    from dispatch_env import DispatchVectorEnv, NotApplicableError, load_scenario
    from dispatch_env.errors import finite_number
    from dispatch_env.workload import Workload, typical_service_time

    farm = load_scenario(scenario)
    if farm.num_servers != 2 or farm.dispatcher.query:
        raise NotApplicableError(
            "a decision map needs two servers, and no query. Choose such a farm."
        )
    end = 8 * typical_service_time(Workload(farm)) if largest_backlog is None else largest_backlog
    steps = (np.arange(_GRID) + 0.5) * finite_number("largest_backlog", end) / _GRID
    backlogs = np.stack(np.meshgrid(steps, steps), axis=-1).reshape(-1, 2)
    chosen, envs = _policies(policies, farm), DispatchVectorEnv(len(backlogs), farm)
    figure, grid = panels(len(chosen), len(farm.jobs), size=(2.8, 3.0))
    for place, axes in enumerate(grid):
        job_class, policy = place // len(chosen), chosen[place % len(chosen)]
        own_size = farm.jobs[job_class].size.moment(1) if size is None else size
        envs.reset(seed=0, options={"backlogs": backlogs, "size": own_size, "job_class": job_class})
        servers, colours = policy.act(envs).reshape(_GRID, _GRID), ListedColormap([CYAN, WINE])
        axes.imshow(servers, colours, vmin=0, vmax=1, origin="lower", extent=(0, end, 0, end))
        heading = policy.name + f", class {job_class}" * (len(farm.jobs) > 1)
        label_axes(axes, "Backlog of server 0 (time)", "Backlog of server 1 (time)", heading)
    keys = [Patch(color=colour, gid=f"to server {n}") for n, colour in enumerate((CYAN, WINE))]
    return finished(figure, title, keys)


def value_figure(
    functions: Mapping[str, Any],
    *,
    largest_backlog: float = 8.0,
    size: float = 1.0,
    title: str = "",
) -> "Figure":
    """Draw size-aware value functions over the backlog, and the admission cost of a job.

    Args:
        functions: What `value_function` returns, by label. The backlog is held as one job, which
            has paid already where the discipline allows that.
        largest_backlog: Where the axes end.
        size: That of the job to admit.
        title: The picture's title.
    """
    import numpy as np

    from dispatch_baselines import SizeAwareValue
    from dispatch_env import NotApplicableError
    from dispatch_env.errors import finite_number

    figure, (values, admissions) = panels(2)
    backlogs = np.linspace(0, finite_number("largest_backlog", largest_backlog), 2 * _POINTS)[1:]
    for place, (name, function) in enumerate(functions.items()):
        if not isinstance(function, SizeAwareValue):
            raise NotApplicableError(
                f"{name} counts jobs, and has no backlog. Plot its values by count."
            )
        server, colour = function.server, PALETTE[place % len(PALETTE)]
        states = [[backlog * server.speed] for backlog in backlogs]
        own = (
            function.of_backlog(backlogs)
            if server.discipline == "fcfs"
            else list(map(function, states))
        )
        values.plot(backlogs, own, color=colour, gid=name)
        admissions.plot(backlogs, [function.admission_cost(z, size) for z in states], color=colour)
    label_axes(values, "Backlog u (time units)", "Value v(u) − v(0) (cost)")
    label_axes(admissions, "Backlog u (time units)", f"Admission cost of a job of size {size:g}")
    return finished(figure, title)

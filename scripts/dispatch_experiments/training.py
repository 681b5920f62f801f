"""Training an agent for each load and seed, in four steps: read, claim, train and report."""

import functools
import itertools
import os
from collections.abc import Iterable
from typing import Any

from dispatch_agents import train
from dispatch_agents.catalogue import available_method, learns_autoscaler
from dispatch_agents.training.budget import Budget
from dispatch_agents.training.set_up import check_files, check_roles
from dispatch_env import Workload
from dispatch_env.evaluation.progress import OnProgress
from dispatch_env.scenario.loading import ScenarioLike
from dispatch_env.slo import read_slo
from dispatch_env.traces.reading import TraceLike
from dispatch_env.workload import load_workload
from dispatch_experiments.files import write_files
from dispatch_experiments.pictures.learning import learning_figure
from dispatch_experiments.processes import process_pool, worker_count
from dispatch_experiments.sweeps.fingerprints import trace_digest
from dispatch_experiments.sweeps.folder import SweepFolder, claimed, described
from dispatch_experiments.sweeps.grid import grid_points, read_seeds
from dispatch_experiments.sweeps.ranking import Row

_TABLE, _PICTURE = "training.csv", "learning.png"


def sweep_training(
    scenario: ScenarioLike,
    agent: str = "ppo",
    *,
    out: str | os.PathLike[str],
    loads: Iterable[float] | None = None,
    seeds: Iterable[int] = (0,),
    steps: int | None = None,
    seconds: float | None = None,
    trace: TraceLike | None = None,
    start: str | None = None,
    tensorboard: bool = False,
    overwrite: bool = False,
    workers: int | None = None,
    on_progress: OnProgress | None = None,
    learn: str = "dispatcher",
    policy: str | None = None,
    autoscaler: str | None = None,
    slo: str | None = None,
) -> list[Row]:
    """Train an agent for each load and seed, each on one core and in a folder of its own.

    If you call it again with the same arguments, it carries on from the checkpoints.

    Args:
        scenario: A name, a TOML file, a dict or a `Scenario`.
        agent: The learning method, as for `train`.
        out: The folder for the agents' folders, and for training.csv and learning.png.
        loads: The loads to train at. The default is the scenario's own.
        seeds: The seeds to train with.
        steps: Each agent's budget in jobs. The default takes a minute or two.
        seconds: Each agent's budget in seconds, instead of `steps`.
        trace: Recorded jobs to train on, in place of the scenario's arrivals and sizes.
        start: The spec of a policy to start from, or "best" for the best baseline.
        tensorboard: Also write the learning curves for TensorBoard.
        overwrite: Replace a different experiment in the folder.
        workers: How many agents to train at once. The default is one for each core. With more than
            one, a script must guard its call by `if __name__ == "__main__"`.
        on_progress: Is called with the share that is done, and the folder that has just finished.
        learn: "dispatcher" or "autoscaler", as for `train`.
        policy: The spec of the policy that dispatches while an autoscaler is learned.
        autoscaler: The spec of the autoscaler to start from, or to train a dispatcher under.
        slo: A limit on the sojourn time to keep to, such as "p99=8".

    Returns:
        A row for each agent, as in training.csv. It has the `agent` (its method), `load`, `seed`,
        `folder`, `steps`, `seconds`, `validation_cost` and `stable`. With an SLO it also has
        `meets_slo`.

    Example:
        >>> from dispatch_experiments import sweep_training
        >>> rows = sweep_training("two-servers", "search", out="agents", loads=[0.5], steps=1)
        >>> [row["folder"] for row in rows]
        ['load-0.5-seed-0']
    """
    workload = load_workload(scenario, trace)
    Budget.of(steps, seconds)  # which refuses a bad budget before the folder is touched
    scales, limit = learns_autoscaler(learn), read_slo(slo)
    check_roles(workload, scales, start, policy, autoscaler)
    agent, seeds, workers = available_method(agent, learn), read_seeds(seeds), worker_count(workers)
    check_files(workload, policy, autoscaler)
    point_loads = [point.load for point in grid_points(workload.scenario, loads, None)]
    settings: dict[str, Any] = {"agent": agent, "steps": steps, "seconds": seconds, "start": start}
    further = {"policy": policy, "autoscaler": autoscaler, "slo": limit and str(limit)}
    further["learn"] = "autoscaler" if scales else None
    settings |= {key: value for key, value in further.items() if value is not None}
    grid = {"loads": point_loads, "seeds": seeds, "trace": trace_digest(workload.trace)}
    experiment = {"scenario": described(workload.scenario), **grid, **settings}

    with claimed(out, experiment, (_TABLE, _PICTURE), overwrite) as folder:
        one = functools.partial(_train, workload, folder, overwrite, tensorboard=tensorboard)
        cells, rows = enumerate(itertools.product(point_loads, seeds)), []
        calls = [functools.partial(one, number, *cell, **settings) for number, cell in cells]
        with process_pool(min(workers, len(calls))) as run_all:
            for row in run_all(calls):
                rows.append(row)
                if on_progress:
                    on_progress(len(rows) / len(calls), row["folder"])
        curves = learning_figure({row["folder"]: folder.path / row["folder"] for row in rows})
        write_files(out, {_TABLE: rows, _PICTURE: curves})
    return rows


def _train(
    workload: Workload,
    folder: SweepFolder,
    overwrite: bool,
    number: int,
    load: float | None,
    seed: int,
    **settings: Any,
) -> Row:
    """Train the agent of one cell, or carry its training on, and return its row."""
    name = f"seed-{seed}" if load is None else f"load-{load!r}-seed-{seed}"
    workload = workload.at_load(load)
    # A cell's record says that the agent's folder belongs to this experiment, and may be resumed.
    replaces = overwrite and folder.read(number) is None
    mark_as_begun = functools.cache(lambda: folder.write(number, {"folder": name}))
    agent = train(
        workload.scenario,
        out=folder.path / name,
        seed=seed,
        trace=workload.trace,
        threads=1,
        overwrite=replaces,
        resume=not replaces,
        on_progress=lambda _: mark_as_begun(),
        **settings,
    )
    took = agent.training
    if took["interrupted"]:
        raise KeyboardInterrupt
    return {
        "agent": agent.kind,
        "load": workload.load,
        "seed": seed,
        "folder": name,
        "steps": took["steps"],
        "seconds": took["seconds"],
        "validation_cost": took["validation"]["cost_per_job"],
        "stable": took["validation"]["stable"],
        **({"meets_slo": took["validation"]["meets_slo"]} if "slo" in took else {}),
    }

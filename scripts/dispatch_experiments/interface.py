"""Sweeps from Python."""

import os
from collections.abc import Callable, Iterable, Mapping
from typing import TYPE_CHECKING, Any

from dispatch_experiments.sweeps.ranking import Row

if TYPE_CHECKING:
    from dispatch_env.scenario.loading import ScenarioLike
    from dispatch_env.traces.reading import TraceLike

OnProgress = Callable[[float, str], object]


def sweep(
    scenario: "ScenarioLike",
    policies: Any = "baselines",
    *,
    loads: Iterable[float] | None = None,
    seeds: Iterable[int] = (0,),
    vary: Mapping[str, Iterable[Any]] | None = None,
    jobs: int | None = None,
    warmup: int | None = None,
    precision: float | None = None,
    max_jobs: int | None = None,
    trace: "TraceLike | None" = None,
    fit_trace: "TraceLike | None" = None,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    on_progress: OnProgress | None = None,
) -> list[Row]:
    """Compare policies at every combination of loads, seeds and values of a scenario's fields.

    The figures are the same on any number of cores, on a cluster, and after a stop.

    Args:
        scenario: A name, a TOML file, a dict or a `Scenario`.
        policies: What `--policy` takes, or policies that `evaluate` does. A baseline is set up
            anew for each workload. An `sb3:` or `python:` spec runs its file's code.
        loads: The default is the scenario's own.
        seeds: Each picks other jobs.
        vary: Values of fields, such as `{"servers.setup": [0, 2], "jobs.0.size.mean": [1, 3]}`.
        jobs: As for `evaluate`; with `precision`, those of the first try.
        warmup: As for `evaluate`.
        precision: Run each cell with more jobs until its interval is within this share of its cost.
        max_jobs: The most jobs for that. The default is two billion.
        trace: Jobs to replay.
        fit_trace: Jobs to fit the policies on, if not those.
        out: A folder for each finished cell, and for the results and pictures. Called again with
            the same arguments, it carries on there.
        overwrite: Replace another experiment in that folder.
        workers: The cores to use. The default is all.
        scheduler: The address of a Dask scheduler, to run the cells on its workers.
        on_progress: Is called with the share that is done, and what has just finished. Without it,
            a long sweep shows a bar in a terminal or a notebook.

    Returns:
        A row for each cell, ranked within its workload and seed: `Result.to_dict`'s fields, and the
        varied ones under their full paths. `pandas.DataFrame` takes them as they are.
    """
    arguments = {key: value for key, value in locals().items() if key != "on_progress"}
    from dispatch_env.evaluation.progress import progress_display
    from dispatch_experiments.comparison import Request, swept

    with (
        progress_display(on_progress) as tell,
        swept(Request(**arguments), tell or _ignore, _ignore, tell is not on_progress) as done,
    ):
        rankings, save = done
        save(scenario if isinstance(scenario, str) else "", None)
    return [row for ranking in rankings for row in ranking.rows()]


def sweep_training(
    scenario: "ScenarioLike",
    agent: str = "ppo",
    *,
    out: str | os.PathLike[str],
    loads: Iterable[float] | None = None,
    seeds: Iterable[int] = (0,),
    steps: int | None = None,
    seconds: float | None = None,
    trace: "TraceLike | None" = None,
    start: str | None = None,
    tensorboard: bool = False,
    overwrite: bool = False,
    workers: int | None = None,
    on_progress: OnProgress | None = None,
) -> list[Row]:
    """Train an agent for each load and seed, each on one core and in a folder inside `out`.

    Called again with the same arguments, it carries on. The others are `train`'s and `sweep`'s.
    With more than one worker, a script must guard its call by `if __name__ == "__main__"`.

    Returns:
        A row for each agent, as in `out/training.csv`: its `load`, `seed`, `folder`, `steps`,
        `seconds`, `validation_cost` and `stable`.
    """
    arguments = {key: value for key, value in locals().items() if key != "on_progress"}
    from dispatch_experiments.training import Trainings

    return Trainings(**arguments).run(on_progress or _ignore)


def _ignore(*_: object) -> None:
    pass

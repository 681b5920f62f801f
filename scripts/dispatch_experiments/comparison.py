"""Comparing policies, in five steps: read, build the policies, run, rank and report.

`run_comparison` is those steps. The function `sweep` and the command `dispatch-env compare` both
call it, and a plain comparison is a sweep with one load and one seed.
"""

import contextlib
import functools
import os
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from dispatch_env import InputError, Trace, load_scenario, load_trace
from dispatch_env.errors import whole_number
from dispatch_env.evaluation.progress import OnProgress, progress_display
from dispatch_env.scenario.loading import ScenarioLike
from dispatch_env.slo import slo_text
from dispatch_env.traces.reading import TraceLike
from dispatch_experiments.autoscaling import TIMELINE, TRADEOFF, autoscaling_pictures
from dispatch_experiments.saving import BY_CLASS, BY_SERVER, SWEEP_FILES, save_sweep
from dispatch_experiments.sweeps.cells import RunLength, Shared
from dispatch_experiments.sweeps.fingerprints import describe_experiment
from dispatch_experiments.sweeps.finished_cells import FinishedCells
from dispatch_experiments.sweeps.folder import claimed
from dispatch_experiments.sweeps.grid import grid_points, read_seeds
from dispatch_experiments.sweeps.plan import build_autoscalers, build_policies, plan_cells
from dispatch_experiments.sweeps.ranking import Ranking, Row, rank, rows_of
from dispatch_experiments.sweeps.running import executor, never_falling, run_cells


@dataclass(frozen=True, kw_only=True)
class Request:
    """The comparison that a user asks for. The fields are the arguments of `sweep`, and two more.

    Attributes:
        title: The title of the pictures.
        trace_source: How the trace was read, which results.json records.
    """

    scenario: ScenarioLike
    policies: Any
    autoscaler: Any
    slo: str | None
    loads: Iterable[float] | None
    seeds: Iterable[int]
    vary: Mapping[str, Iterable[Any]] | None
    jobs: int | None
    warmup: int | None
    precision: float | None
    max_jobs: int | None
    trace: TraceLike | None
    fit_trace: TraceLike | None
    out: str | os.PathLike[str] | None
    by_class: bool
    by_server: bool
    overwrite: bool
    workers: int | None
    scheduler: str | None
    title: str
    trace_source: Mapping[str, Any] | None = None


def run_comparison(
    request: Request,
    on_ranked: Callable[[list[Ranking]], object],
    on_progress: OnProgress,
    within_cells: bool,
    on_skip: Callable[[str], object] = lambda reason: None,
) -> list[str]:
    """Run a comparison, and return the files that it wrote.

    Args:
        request: What to compare.
        on_ranked: Receives the rankings before they are saved, so a full disk does not lose them.
        on_progress: Is called with the share that is done and a row's name, after each cell.
        within_cells: Whether `on_progress` is also called while cells are running.
        on_skip: Is called once with each reason for which a default baseline is left out.
    """
    on_skip, on_progress = functools.cache(on_skip), never_falling(on_progress)

    # 1. Read and check what was asked for.
    scenario = load_scenario(request.scenario)
    trace, fit_trace = _read_traces(request)
    length = RunLength.of(request.jobs, request.warmup, request.precision, request.max_jobs)
    points, seeds = grid_points(scenario, request.loads, request.vary), read_seeds(request.seeds)
    workers = None if request.workers is None else whole_number("workers", request.workers, 1)
    slo = slo_text(request.slo)
    details = [BY_CLASS] * request.by_class + [BY_SERVER] * request.by_server

    # 2. Build the policies and autoscalers, and make a cell for each pair at each point and seed.
    autoscalers = build_autoscalers(request.autoscaler, points, fit_trace, slo)
    policies = build_policies(request.policies, points[0].workload(fit_trace))
    shared = Shared(trace, fit_trace, length, policies, autoscalers, slo)
    cells = plan_cells(points, seeds, shared, on_skip)

    with contextlib.ExitStack() as stack:
        # 3. Run the cells that the folder does not hold yet. It stays locked until the end.
        on_wait = on_progress if within_cells else None
        execute, folder = stack.enter_context(executor(request.scheduler, workers, on_wait)), None
        if request.out is not None:
            experiment, is_complete = describe_experiment(scenario, points, seeds, shared)
            outputs = [*SWEEP_FILES, *details, *[TIMELINE, TRADEOFF] * bool(autoscalers.names)]
            claim = claimed(request.out, experiment, outputs, request.overwrite, is_complete)
            folder = stack.enter_context(claim)
        finished = FinishedCells(folder, trace, len(cells))
        outcomes = run_cells(cells, shared, execute, finished, bool(details), on_progress)

        # 4. Rank the policies at each point and seed.
        rankings = rank(cells, outcomes, shared, finished, on_skip)

        # 5. Report to the caller, and to the folder.
        on_ranked(rankings)
        if folder is None:
            return []
        title, source = request.title, request.trace_source
        scaling = autoscaling_pictures(rankings, shared, title)
        files = save_sweep(folder.path, rankings, scenario, title, source, details, scaling)
        if not scaling and "autoscalers" in (folder.earlier or ()):  # they show a replaced one
            for name in (TIMELINE, TRADEOFF):
                (folder.path / name).unlink(missing_ok=True)
        return files


def _read_traces(request: Request) -> tuple[Trace | None, Trace | None]:
    """Return the jobs to replay, and the jobs to fit the policies on."""
    if request.trace is None:
        if request.fit_trace is not None:
            raise InputError("fit_trace needs a trace to test on. Pass trace too.")
        return None, None
    for name in ("jobs", "warmup", "precision"):
        if getattr(request, name) is not None:
            raise InputError(f"a trace is replayed whole, so leave out {name}.")
    trace = load_trace(request.trace)
    return trace, trace if request.fit_trace is None else load_trace(request.fit_trace)


def sweep(
    scenario: ScenarioLike,
    policies: Any = "baselines",
    *,
    loads: Iterable[float] | None = None,
    seeds: Iterable[int] = (0,),
    vary: Mapping[str, Iterable[Any]] | None = None,
    jobs: int | None = None,
    warmup: int | None = None,
    precision: float | None = None,
    max_jobs: int | None = None,
    trace: TraceLike | None = None,
    fit_trace: TraceLike | None = None,
    out: str | os.PathLike[str] | None = None,
    by_class: bool = False,
    by_server: bool = False,
    overwrite: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    on_progress: OnProgress | None = None,
    autoscaler: Any = None,
    slo: str | None = None,
) -> list[Row]:
    """Compare policies at every combination of loads, seeds and values of a scenario's fields.

    One policy's run at one such combination is called a cell. Where servers are managed, a policy
    has a cell under each autoscaler. The figures are the same on any number of cores, on a cluster,
    and when a sweep is stopped and carried on.

    Args:
        scenario: A name, a TOML file, a dict or a `Scenario`.
        policies: Specs as `--policy` takes them, or policies as `evaluate` takes them. "baselines"
            stands for every baseline that applies. A baseline's spec is set up anew for each
            workload, and each cell runs a fresh copy of a policy that you wrote in Python. An
            `sb3:` or `python:` spec runs its file's code.
        loads: The loads to run at. The default is the scenario's own.
        seeds: The seeds to run with. Each seed draws other jobs.
        vary: Values of the scenario's fields, such as `{"servers.setup": [0, 2]}`.
        jobs: The jobs to count in each cell, as for `evaluate`. With `precision`, this is the
            length of the first attempt.
        warmup: The jobs that each replication runs before it counts any, as for `evaluate`.
        precision: Run each cell with more jobs until its 95% interval is within this share of its
            cost, such as 0.01.
        max_jobs: The most jobs that `precision` may ask for. The default is two billion.
        trace: Recorded jobs to replay, in place of the scenario's arrivals and sizes.
        fit_trace: The jobs to fit the baselines on. The default is `trace`.
        out: A folder for the finished cells, the results and the pictures. If you call `sweep`
            again with the same arguments, it runs only the cells that are missing there.
        by_class: Also write the picture of `class_figure` to that folder.
        by_server: Also write the picture of `server_time_figure` to that folder.
        overwrite: Replace a different experiment in that folder.
        workers: How many cores to use. The default is all of them.
        scheduler: The address of a Dask scheduler, to run the cells on its workers.
        on_progress: Is called with the share that is done, and the row that has just finished.
            Without it, a long sweep shows a progress bar in a terminal or a notebook.
        autoscaler: What scales the managed servers: a spec as `--autoscaler` takes it, an
            autoscaler as `evaluate` takes it, or a list of them. "baselines" stands for every
            baseline autoscaler, and is the default where servers are managed. A baseline is tuned
            anew for each workload and policy.
        slo: A limit on the sojourn time, such as "p99=8". The baselines are tuned to keep to it,
            and the rows that miss it are ranked after those that meet it.

    Returns:
        A row for each cell, ranked within its workload and seed. A row is a dict with the fields of
        `Result.to_dict`, and with the varied fields under their full paths. `pandas.DataFrame`
        takes the rows as they are. Under an autoscaler a row also has `autoscaler_spec`, which for
        a baseline is the spec with the options that were tuned.

    Example:
        >>> from dispatch_experiments import sweep
        >>> rows = sweep("two-servers", ["rnd", "lwl"], loads=[0.5, 0.8], jobs=10_000)
        >>> [(row["load"], row["policy"]) for row in rows]
        [(0.5, 'lwl'), (0.5, 'rnd'), (0.8, 'lwl'), (0.8, 'rnd')]
    """
    arguments = {name: value for name, value in locals().items() if name != "on_progress"}
    request = Request(**arguments, title=scenario if isinstance(scenario, str) else "")
    rankings: list[Ranking] = []
    with progress_display(on_progress) as tell:
        is_own_bar = tell is not on_progress
        run_comparison(request, rankings.extend, tell or (lambda *_: None), is_own_bar)
    return rows_of(rankings)

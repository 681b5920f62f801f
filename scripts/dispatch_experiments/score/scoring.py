"""`score_policy`: plan the runs, run those that are missing, and sum them up."""

import contextlib
import os
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from dispatch_env import InputError, Result, __version__
from dispatch_env.errors import whole_number
from dispatch_env.evaluation.progress import OnProgress, progress_display
from dispatch_experiments.files import json_text, write_files
from dispatch_experiments.score import statistics
from dispatch_experiments.score.picture import score_figure
from dispatch_experiments.score.runs import Run, ScorePlan, plan_runs
from dispatch_experiments.score.sets import ScenarioSet, scenario_set
from dispatch_experiments.sweeps.cells import Cell, RunLength
from dispatch_experiments.sweeps.finished_cells import FinishedCells
from dispatch_experiments.sweeps.folder import claimed
from dispatch_experiments.sweeps.running import executor, never_falling, run_cells

FORMAT_VERSION = 1
REPORT, TABLE, PICTURE = FILES = ("score.json", "runs.csv", "score.png")
_MOST_SEEDS = 100
_DECIMALS = 6  # of a run's score, so that rounding errors do not lift a tie above 1
_THRESHOLDS = [hundredths / 100 for hundredths in range(151)]


def score_policy(
    policy: Any,
    *,
    scenarios: Sequence[str] | None = None,
    seeds: int | None = None,
    jobs: int | None = None,
    version: int | None = None,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    on_progress: OnProgress | None = None,
    on_skip: Callable[[str], object] = lambda reason: None,
) -> dict[str, Any]:
    """Score a policy over the leaderboard's scenarios, where 1 is as good as the best baseline.

    A run's score is the best baseline's cost divided by the policy's on the same jobs, or 0 if the
    policy is unstable. The score is the interquartile mean of all runs. Scenarios that the policy
    cannot serve are left out, and the score is then marked as partial.

    Args:
        policy: A spec as `--policy` takes it, or a policy as `evaluate` takes it. In a spec,
            `{scenario}` and `{seed}` are filled in for each run, as in
            "sb3:models/{scenario}-{seed}.zip". An `sb3:` or `python:` spec runs its file's code.
        scenarios: The names of some of the set's scenarios, for a partial score.
        seeds: How many runs each scenario has, with seeds from 0 on. The default is three.
        jobs: The jobs to count in each run. The default is a million.
        version: The version of the set of scenarios. The default is the latest.
        out: A folder for the finished runs, score.json, runs.csv and score.png. If you call this
            again with the same arguments, it makes only the runs that are missing there.
        overwrite: Replace a different score in that folder.
        workers: How many cores to use. The default is all of them.
        scheduler: The address of a Dask scheduler, to make the runs on its workers.
        on_progress: Is called with the share that is done, and what is going on. Without it, a
            long run shows a progress bar in a terminal or a notebook.
        on_skip: Is called before the first run, for each scenario that the policy cannot serve.

    Returns:
        The content of score.json: the `score` with its 95% `interval`, whether it is `partial`, a
        row for each of the `scenarios` with its `runs`, and the performance `profile`. `standard`
        says whether it has the set's own scenarios, seeds and jobs, as a published score should.

    Raises:
        InputError: An argument is wrong, a model is missing or damaged, or the policy cannot serve
            a scenario that was named. Nothing has been run then.

    Example:
        >>> from dispatch_experiments import score_policy
        >>> report = score_policy("lwl", scenarios=["two-servers", "fixed-size"])
        >>> round(report["score"], 2), report["partial"]
        (0.92, True)
    """
    chosen = scenario_set(version)
    seeds = whole_number("seeds", chosen.seeds if seeds is None else seeds, 1, _MOST_SEEDS)
    length = RunLength.of(chosen.jobs if jobs is None else jobs, None, None, None)
    workers = None if workers is None else whole_number("workers", workers, 1)
    with contextlib.ExitStack() as stack:
        tell = never_falling(stack.enter_context(progress_display(on_progress)) or _ignore)
        execute, folder = stack.enter_context(executor(scheduler, workers, tell)), None
        plan = plan_runs(policy, chosen, scenarios, seeds, length, tell)
        for scenario, reason in plan.left_out.items() if scenarios is None else ():
            on_skip(f"{scenario}: {reason}")
        if out is not None:
            experiment, is_complete = plan.experiment()
            experiment["set"] = chosen.version
            folder = stack.enter_context(claimed(out, experiment, FILES, overwrite, is_complete))
        cells = plan.cells
        finished = FinishedCells(folder, None, len(cells))
        outcomes = run_cells(cells, plan.shared, execute, finished, False, tell)
        results = {cells[n]: each for n, each in outcomes.items() if isinstance(each, Result)}
        report = _report(plan, chosen, results)
        if folder is not None:
            scored = report["scenarios"]
            rows = [{"scenario": each["scenario"]} | run for each in scored for run in each["runs"]]
            files = {PICTURE: score_figure(report), TABLE: rows, REPORT: json_text(report)}
            write_files(folder.path, files)
    return report


def _ignore(share: float, doing: str) -> None:
    """Show no progress."""


def _report(plan: ScorePlan, chosen: ScenarioSet, results: Mapping[Cell, Result]) -> dict[str, Any]:
    rows = {
        scenario: [_row(scenario, seed, run, results) for seed, run in enumerate(runs)]
        for scenario, runs in plan.runs.items()
    }
    scores = np.array([[row["score"] for row in runs] for runs in rows.values()]).T
    seeds, jobs = len(scores), plan.shared.length.jobs
    return {
        "format_version": FORMAT_VERSION,
        "written_by": f"dispatch-env {__version__}",
        "policy": plan.name,
        "set": chosen.version,
        "score": float(statistics.interquartile_mean(scores)),
        "interval": statistics.bootstrap_interval(scores),
        "partial": bool(plan.left_out),
        "standard": not plan.left_out and (seeds, jobs) == (chosen.seeds, chosen.jobs),
        "seeds": seeds,
        "jobs": jobs,
        "left_out": plan.left_out,
        "scenarios": [
            {
                "scenario": scenario,
                "score": float(column.mean()),
                "baseline": chosen.yardsticks[scenario].baseline,
                "autoscaler": chosen.yardsticks[scenario].autoscaler,
                "runs": runs,
            }
            for (scenario, runs), column in zip(rows.items(), scores.T, strict=True)
        ],
        "profile": statistics.performance_profile(scores, _THRESHOLDS),
    }


def _row(scenario: str, seed: int, run: Run, results: Mapping[Cell, Result]) -> dict[str, Any]:
    result, against = results[run.cell], run.yardstick
    baseline = results[against].cost_per_job if isinstance(against, Cell) else against
    if result.stable and not result.cost_per_job > 0:
        raise InputError(
            f"no job of a run on {scenario} cost anything, so it has no score. Run more jobs."
        )
    return {
        "seed": seed,
        "policy": run.spec,
        "score": round(baseline / result.cost_per_job, _DECIMALS) if result.stable else 0.0,
        "cost_per_job": result.to_dict()["cost_per_job"],
        "baseline_cost": baseline,
        "stable": result.stable,
        "notes": list(result.notes),
    }

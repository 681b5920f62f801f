"""The leaderboard: every baseline, every agent and the optimum, on the same jobs."""

import os
from collections.abc import Callable, Sequence
from pathlib import Path

SCENARIOS = (
    "two-servers",
    "setup-delay",
    "slow-server",
    "fixed-size",
    "deadline",
    "heavy-tail",
    "ten-servers",
    "unobservable",
    "fast-and-slow",
)
PAGE = "leaderboard.md"


def make_leaderboard(
    out: str | os.PathLike[str],
    scenarios: Sequence[str | os.PathLike[str]] = SCENARIOS,
    *,
    steps: int | None = None,
    seconds: float | None = None,
    jobs: int | None = None,
    workers: int | None = None,
    on_progress: Callable[[float, str], object] | None = None,
) -> Path:
    """Train every agent on each scenario, rank them among the baselines, and return the page.

    Called again with the same folder, it carries on from wherever it was stopped.

    Args:
        out: The folder. Each scenario gets one inside it, with its agents and its comparison.
        scenarios: Names or TOML files.
        steps: Each agent's budget. The default is each method's own.
        seconds: A budget in seconds, instead of `steps`.
        jobs: The jobs that each policy is tested on. The default is ten million.
        workers: The processes that work side by side, each on one core. The default is one for each
            core. With more than one, a script must guard its call by `if __name__ == "__main__"`.
        on_progress: Is called with the share that is done, and what has just finished.
    """
    from dispatch_env.common.files import Destination
    from dispatch_env.common.locks import locked
    from dispatch_env.errors import whole_number
    from dispatch_env.evaluation.runs import available_cores
    from dispatch_experiments.leaderboard.page import page
    from dispatch_experiments.leaderboard.schedule import run_tasks
    from dispatch_experiments.leaderboard.task import plan_tasks

    workers = available_cores() if workers is None else whole_number("workers", workers, 1)
    tasks = plan_tasks(Path(out), scenarios, steps, seconds, jobs)
    destination = Destination(out, (PAGE,), overwrite=True)
    with locked(out):
        standings = run_tasks(tasks, workers, on_progress or (lambda done, what: None))
        with destination.writing() as scratch:
            (scratch / PAGE).write_text(page(standings), encoding="utf-8")
    return destination.folder / PAGE

"""The leaderboard: every baseline, every agent and the optimum, on the same jobs."""

import os
from collections.abc import Sequence
from pathlib import Path

from dispatch_env.common.files import Destination
from dispatch_env.common.locks import locked
from dispatch_env.evaluation.progress import OnProgress
from dispatch_experiments.files import fill
from dispatch_experiments.leaderboard.page import page
from dispatch_experiments.leaderboard.schedule import run_tasks
from dispatch_experiments.leaderboard.scores import score_methods
from dispatch_experiments.leaderboard.task import plan_tasks
from dispatch_experiments.processes import worker_count
from dispatch_experiments.score.sets import LATEST

# Released programs rely on the default of `make_leaderboard`, so only the command runs them all.
_DEFAULT_SCENARIOS = (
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
SCENARIOS = tuple(LATEST.yardsticks)
PAGE = "leaderboard.md"


def make_leaderboard(
    out: str | os.PathLike[str],
    scenarios: Sequence[str | os.PathLike[str]] = _DEFAULT_SCENARIOS,
    *,
    steps: int | None = None,
    seconds: float | None = None,
    jobs: int | None = None,
    workers: int | None = None,
    on_progress: OnProgress | None = None,
) -> Path:
    """Train an agent with every method on each scenario, and rank the agents among the baselines.

    The page opens with each method's score, over those of the scenarios that `score_policy` has.
    If you call it again with the same folder, it carries on from wherever it was stopped. It
    needs the `agents` extra.

    Args:
        out: The folder. Each scenario gets a folder inside it, with its agents and its comparison.
        scenarios: Names or TOML files. The default is the first nine scenarios of the leaderboard.
            The command's default is all of them.
        steps: Each agent's budget in jobs. The default is each method's own.
        seconds: Each agent's budget in seconds, instead of `steps`.
        jobs: How many jobs each policy is tested on. The default is ten million. A score's runs
            have a million, or these if they are fewer.
        workers: How many processes work side by side. The default is one for each core. With more
            than one, a script must guard its call by `if __name__ == "__main__"`.
        on_progress: Is called with the share that is done, and the step that has just finished.

    Returns:
        The path of leaderboard.md, the page with the rankings.

    Example:
        >>> from pathlib import Path
        >>> from dispatch_experiments import make_leaderboard
        >>> _ = Path("blind.toml").write_text('''
        ... arrivals = { load = 0.1 }
        ... jobs = [{ size = { dist = "exponential" } }]
        ... servers = [{ count = 2 }]
        ... dispatcher = { sees = "nothing" }
        ... ''')
        >>> page = make_leaderboard("board", ["blind.toml"], steps=1, jobs=1000, workers=1)
        >>> [line for line in page.read_text("utf-8").splitlines() if line.startswith("#")]
        ['# Leaderboard', '## blind']
    """
    workers, tasks = worker_count(workers), plan_tasks(Path(out), scenarios, steps, seconds, jobs)
    destination = Destination(out, (PAGE,), overwrite=True)
    with locked(out):
        tell = on_progress or (lambda *_: None)
        results = run_tasks(tasks, workers, tell)
        scores = score_methods(tasks, results, workers, tell)
        fill(destination, {PAGE: page(results, scores)})
    return destination.folder / PAGE

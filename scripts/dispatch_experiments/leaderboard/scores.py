"""Each learning method's score, from the agents that the leaderboard has trained."""

from collections.abc import Sequence

from dispatch_agents.catalogue import METHODS
from dispatch_env.evaluation.progress import OnProgress
from dispatch_experiments.leaderboard.task import Task, TaskResult
from dispatch_experiments.score.scoring import score_policy
from dispatch_experiments.score.sets import LATEST
from dispatch_experiments.score.text import Report


def score_methods(
    tasks: Sequence[Task], results: Sequence[TaskResult], workers: int, on_progress: OnProgress
) -> dict[str, Report]:
    """Score each method on those of the set's scenarios that it was trained on, if any."""
    board, scores = tasks[0].folder.parent.absolute(), dict[str, Report]()
    scored = [result for task, result in zip(tasks, results, strict=True) if task.is_scored]
    for method in METHODS:
        if names := [each.name for each in scored if any(x.method == method for x in each.seconds)]:
            scores[method] = score_policy(
                board / "{scenario}" / f"{method}-{{seed}}",
                scenarios=names,
                jobs=min(tasks[0].jobs, LATEST.jobs),
                out=board / f"score-{method}",
                overwrite=True,  # which keeps the runs, unless an agent has changed
                workers=workers,
                on_progress=lambda _, doing: on_progress(1.0, f"scoring: {doing}"),
            )
    return scores

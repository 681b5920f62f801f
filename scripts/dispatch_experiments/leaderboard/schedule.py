"""The order in which the steps of the leaderboard's tasks are run."""

import itertools
from collections.abc import Sequence
from functools import partial
from typing import Any

from dispatch_agents.catalogue import METHODS
from dispatch_env.evaluation.progress import OnProgress
from dispatch_experiments.leaderboard.task import Task, TaskResult, Training
from dispatch_experiments.processes import Call, process_pool
from dispatch_experiments.score.sets import LATEST

SEEDS = tuple(range(LATEST.seeds))
ALWAYS_REPEATED = "ppo"

_OTHER_STEPS = 3  # of a task, besides its trainings: the optimum, the choice and the test

_Key = tuple[Task, str]


def run_tasks(tasks: Sequence[Task], workers: int, on_progress: OnProgress) -> list[TaskResult]:
    """Train each method once, then some of them twice more, and test.

    On a scenario of the set every method is repeated, since a score takes three seeds. Elsewhere
    only `ppo` and the scenario's best method are.
    """
    repeated = sum(len(METHODS) if task.is_scored else 2 for task in tasks)
    expected = len(tasks) * (len(METHODS) + _OTHER_STEPS) + repeated * len(SEEDS[1:])
    finished = itertools.count(1)
    with process_pool(workers) as run_all:

        def run(calls: dict[_Key, Call]) -> dict[_Key, Any]:
            answers = {}
            for key, answer in zip(calls, run_all(list(calls.values())), strict=True):
                answers[key] = answer
                on_progress(next(finished) / expected, f"{key[0].folder.name}: {key[1]}")
            return answers

        first = [Training(method, SEEDS[0]) for method in METHODS]
        refusals = run({(t, x.name): partial(t.train, x) for t in tasks for x in first})
        applying = {t: [x for x in first if refusals[t, x.name] is None] for t in tasks}
        run({(t, "optimum"): t.solve for t in tasks})
        choices = run({(t, "choice"): partial(t.select, applying[t]) for t in tasks})

        trainings: dict[_Key, Call] = {}
        tests: dict[_Key, Call] = {}
        for t in tasks:
            best_method = choices[t, "choice"].method
            wanted = METHODS if t.is_scored else (ALWAYS_REPEATED, best_method)
            methods = [x.method for x in applying[t] if x.method in wanted]
            further = [Training(method, seed) for method in methods for seed in SEEDS[1:]]
            reasons = [refusals[t, x.name] for x in first if x not in applying[t]]
            trainings |= {(t, x.name): partial(t.train, x) for x in further}
            tests[t, "test"] = partial(t.finish, applying[t] + further, best_method, reasons)
        run(trainings)
        return list(run(tests).values())

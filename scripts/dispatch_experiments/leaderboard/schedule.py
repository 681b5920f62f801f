"""The order of a leaderboard's work."""

import itertools
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from dispatch_agents.catalogue import METHODS
from dispatch_experiments.leaderboard.task import Entry, Task, TaskResult
from dispatch_experiments.processes import Call, mapper

SEEDS = (0, 1, 2)
ALWAYS_REPEATED = "ppo"

_OTHER_JOBS = 3  # for each scenario, besides trainings

_Key = tuple[Task, str]


def run_tasks(
    tasks: Sequence[Task], workers: int, report: Callable[[float, str], object]
) -> list[TaskResult]:
    """Train each method once, then `ppo` and each scenario's best method twice more, and test."""
    expected = len(tasks) * (len(METHODS) + 2 * len(SEEDS[1:]) + _OTHER_JOBS)
    finished = itertools.count(1)
    with mapper(workers) as run_all:

        def run(jobs: dict[_Key, Call]) -> dict[_Key, Any]:
            answers = {}
            for key, answer in zip(jobs, run_all(list(jobs.values())), strict=True):
                answers[key] = answer
                report(next(finished) / expected, f"{key[0].folder.name}: {key[1]}")
            return answers

        first = [Entry(method, SEEDS[0]) for method in METHODS]
        refusals = run({(c, e.name): partial(c.train, e) for c in tasks for e in first})
        entries = {c: [e for e in first if refusals[c, e.name] is None] for c in tasks}
        run({(c, "optimum"): c.solve for c in tasks})
        choices = run({(c, "choice"): partial(c.select, entries[c]) for c in tasks})

        trainings: dict[_Key, Call] = {}
        tests: dict[_Key, Call] = {}
        for c in tasks:
            leader = choices[c, "choice"].method
            methods = dict.fromkeys((ALWAYS_REPEATED, leader))
            further = [Entry(method, seed) for method in methods for seed in SEEDS[1:]]
            reasons = [refusals[c, e.name] for e in first if e not in entries[c]]
            trainings |= {(c, e.name): partial(c.train, e) for e in further}
            tests[c, "test"] = partial(c.finish, entries[c] + further, leader, reasons)
        run(trainings)
        return list(run(tests).values())

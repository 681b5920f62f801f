"""The order of a leaderboard's work, and sharing it among processes."""

import contextlib
import itertools
import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing.connection import Connection
from typing import Any

from dispatch_agents.training import AGENTS
from dispatch_cli.leaderboard.contest import Contest, Entry, Standing

SEEDS = (0, 1, 2)
ALWAYS_REPEATED = "ppo"

_OTHER_JOBS = 3  # for each scenario, besides trainings

_Key = tuple[Contest, str]
_Job = Callable[[], Any]


def hold_contests(
    contests: Sequence[Contest], workers: int, report: Callable[[float, str], object]
) -> list[Standing]:
    """Train each method once, then `ppo` and each scenario's best method twice more, and test."""
    expected = len(contests) * (len(AGENTS) + 2 * len(SEEDS[1:]) + _OTHER_JOBS)
    finished = itertools.count(1)
    with _mapper(workers) as run_all:

        def run(jobs: dict[_Key, _Job]) -> dict[_Key, Any]:
            answers = {}
            for key, answer in zip(jobs, run_all(list(jobs.values())), strict=True):
                answers[key] = answer
                report(next(finished) / expected, f"{key[0].folder.name}: {key[1]}")
            return answers

        first = [Entry(method, SEEDS[0]) for method in AGENTS]
        refusals = run({(c, e.name): partial(c.train, e) for c in contests for e in first})
        entries = {c: [e for e in first if refusals[c, e.name] is None] for c in contests}
        run({(c, "optimum"): c.solve for c in contests})
        choices = run({(c, "choice"): partial(c.select, entries[c]) for c in contests})

        trainings: dict[_Key, _Job] = {}
        tests: dict[_Key, _Job] = {}
        for c in contests:
            leader = choices[c, "choice"].method
            methods = dict.fromkeys((ALWAYS_REPEATED, leader))
            further = [Entry(method, seed) for method in methods for seed in SEEDS[1:]]
            reasons = [refusals[c, e.name] for e in first if e not in entries[c]]
            trainings |= {(c, e.name): partial(c.train, e) for e in further}
            tests[c, "test"] = partial(c.finish, entries[c] + further, leader, reasons)
        run(trainings)
        return list(run(tests).values())


@contextlib.contextmanager
def _mapper(workers: int) -> Iterator[Callable[[list[_Job]], Iterator[Any]]]:
    """Yield a function that runs jobs, and gives their answers in order.

    The workers end as soon as this block does, or this process. That loses next to nothing, since
    trainings keep checkpoints.
    """
    if workers == 1:
        yield partial(map, _call)
        return
    context = multiprocessing.get_context("spawn")
    lifeline, held = context.Pipe(duplex=False)
    with ProcessPoolExecutor(workers, context, _follow, (lifeline,)) as pool, held:
        yield partial(pool.map, _call)


def _call(job: _Job) -> Any:
    return job()


def _follow(lifeline: Connection) -> None:
    """Leave Ctrl-C to the parent, and end when it lets go of the line."""

    def wait() -> None:
        with contextlib.suppress(EOFError, OSError):
            lifeline.recv()
        os._exit(0)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=wait, daemon=True).start()

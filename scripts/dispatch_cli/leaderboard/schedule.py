"""The order of a leaderboard's work, and sharing it among processes."""

import contextlib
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

_Job = Callable[[], Any]


def hold_contests(
    contests: Sequence[Contest], workers: int, report: Callable[[float, str], object]
) -> list[Standing]:
    """Train each method once, then `ppo` and each scenario's best method twice more, and test."""
    first = [Entry(method, SEEDS[0]) for method in AGENTS]
    expected, finished = len(contests) * (len(first) + 2 * len(SEEDS[1:]) + 3), 0

    with _mapper(workers) as run_all:

        def run(jobs: list[tuple[Contest, str, _Job]]) -> list[Any]:
            nonlocal finished
            answers = []
            for (contest, what, _), answer in zip(jobs, run_all([j[2] for j in jobs]), strict=True):
                answers.append(answer)
                finished += 1
                report(finished / expected, f"{contest.folder.name}: {what}")
            return answers

        def train(entries: list[list[Entry]]) -> list[dict[Entry, str | None]]:
            pairs = [(c, entry) for c, own in zip(contests, entries, strict=True) for entry in own]
            answers = iter(run([(c, entry.name, partial(c.train, entry)) for c, entry in pairs]))
            return [{entry: next(answers) for entry in own} for own in entries]

        refusals = train([first] * len(contests))
        trained = [[entry for entry, why in own.items() if why is None] for own in refusals]
        run([(c, "optimum", c.solve) for c in contests])
        pairs = list(zip(contests, trained, strict=True))
        leaders = [e.method for e in run([(c, "choice", partial(c.select, t)) for c, t in pairs])]
        further = [
            [Entry(m, seed) for m in dict.fromkeys((ALWAYS_REPEATED, leader)) for seed in SEEDS[1:]]
            for leader in leaders
        ]
        train(further)
        return run(
            [
                (c, "test", partial(c.finish, own + more, leader, [*filter(None, why.values())]))
                for (c, own), more, leader, why in zip(
                    pairs, further, leaders, refusals, strict=True
                )
            ]
        )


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

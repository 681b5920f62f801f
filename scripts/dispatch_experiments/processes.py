"""Sharing work that holds the GIL among processes."""

import contextlib
import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing.connection import Connection
from typing import Any

from dispatch_env.common import cleanup

Call = Callable[[], Any]


@contextlib.contextmanager
def mapper(workers: int) -> Iterator[Callable[[list[Call]], Iterator[Any]]]:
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

        def run_all(jobs: list[Call]) -> Iterator[Any]:
            with _deaf_to_ctrl_c():  # the workers start here
                futures = [pool.submit(job) for job in jobs]
            return (future.result() for future in futures)

        yield run_all


@contextlib.contextmanager
def _deaf_to_ctrl_c() -> Iterator[None]:
    """Put Ctrl-C off. A process that starts meanwhile never hears it, even while it imports."""
    if sys.platform == "win32":
        yield
        return
    earlier = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, earlier)


def _call(job: Call) -> Any:
    return job()


def _follow(lifeline: Connection) -> None:
    """Leave Ctrl-C to the parent, and end when it lets go of the line."""

    def wait() -> None:
        with contextlib.suppress(EOFError, OSError):
            lifeline.recv()
        cleanup.abandon()
        os._exit(0)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=wait, daemon=True).start()

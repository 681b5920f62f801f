"""A pool of processes, for trainings and other work that holds the global interpreter lock."""

import contextlib
import multiprocessing
import operator
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

from dispatch_env.common import cleanup
from dispatch_env.errors import whole_number
from dispatch_env.evaluation.runs import available_cores

Call = Callable[[], Any]


def worker_count(workers: int | None) -> int:
    """Check a user's number of workers. The default is one for each core."""
    return available_cores() if workers is None else whole_number("workers", workers, 1)


@contextlib.contextmanager
def process_pool(workers: int) -> Iterator[Callable[[Sequence[Call]], Iterator[Any]]]:
    """Yield a function that makes calls in worker processes, and gives their answers in order.

    The workers end as soon as this block does, or as this process does. That loses little, since
    trainings keep checkpoints. Once one worker has ended, the executor kills the others, so this
    process removes any locks and scratch files that they leave.
    """
    if workers == 1:
        yield partial(map, operator.call)
        return
    context = multiprocessing.get_context("spawn")
    receiver, sender = context.Pipe(duplex=False)
    with (
        cleanup.tidying_after_workers() as notes,
        ProcessPoolExecutor(workers, context, _end_with_parent, (receiver, notes)) as pool,
        sender,
    ):

        def run_all(calls: Sequence[Call]) -> Iterator[Any]:
            with _ctrl_c_blocked():  # the workers start here
                futures = [pool.submit(call) for call in calls]
            return (future.result() for future in futures)

        yield run_all


@contextlib.contextmanager
def _ctrl_c_blocked() -> Iterator[None]:
    """Block Ctrl-C. A process that starts meanwhile never hears it, even while it imports."""
    if sys.platform == "win32":
        yield
        return
    earlier = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, earlier)


def _end_with_parent(receiver: Connection, notes: Path) -> None:
    """Leave Ctrl-C to the parent, and end when the parent closes its end of the pipe."""

    def wait() -> None:
        with contextlib.suppress(EOFError, OSError):
            receiver.recv()
        cleanup.abandon()
        os._exit(0)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    cleanup.leave_notes_in(notes)
    threading.Thread(target=wait, daemon=True).start()

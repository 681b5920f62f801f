"""Sharing a step among threads. The compiled step releases the GIL."""

import functools
import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait

import numpy as np

from dispatch_env.envs.stepping import Process

Task = Callable[[], int]

MOST_THREADS = 256
_HEAD_START = 2048  # the lanes that the calling thread steps while the others wake up


def shared_out(process: Process, threads: int) -> list[Process]:
    """Return a copy of the `Process` for each thread, with that thread's share of the lanes."""
    terms, lanes = np.repeat(process.terms, threads), len(process.shown)
    head_start = min(_HEAD_START, lanes // 4)
    ends = head_start + np.arange(1, threads + 1) * (lanes - head_start) // threads
    terms["first_lane"] = terms["next_lane"] = [0, *ends[:-1]]
    terms["end_lane"] = ends
    return [process._replace(terms=terms[[thread]]) for thread in range(threads)]


def run_together(tasks: Sequence[Task]) -> list[int]:
    """Run the first task on this thread and each other on a helper, and return their answers."""
    futures = [_helpers(os.getpid()).submit(task) for task in tasks[1:]]
    try:
        return [tasks[0](), *(future.result() for future in futures)]
    except BaseException:  # after Ctrl-C too, no helper may be left at work on the farms
        wait(futures)
        raise


@functools.cache
def _helpers(process: int) -> ThreadPoolExecutor:
    """Return a process's pool, which starts threads as they are needed. A fork inherits none."""
    return ThreadPoolExecutor(MOST_THREADS)

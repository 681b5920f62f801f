"""Running cells on this machine. The compiled loops release the GIL, so threads use all cores."""

import itertools
import math
import threading
from collections.abc import Iterator, Mapping
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait

from dispatch_cli.sweeps.cells import Cell, Common, run_cell
from dispatch_env import Result
from dispatch_env.evaluation.runs import CANCELLED, available_cores
from dispatch_env.policy import CompiledPolicy


def run_locally(
    cells: Mapping[int, Cell], common: Common, workers: int | None
) -> Iterator[tuple[int, Result | str]]:
    """Yield each cell's number and outcome as it finishes. Closing this stops the others."""
    cores = workers or available_cores()
    is_compiled = all(isinstance(policy, CompiledPolicy) for policy in common.policies.values())
    abreast = max(min(cores, len(cells)), 1) if is_compiled else 1  # a user's code may mind threads
    # With the machine to itself, each cell has threads to spare, for when the others have ended.
    threads = cores // abreast if workers else min(cores, math.ceil(2 * cores / abreast))
    stop, waiting = threading.Event(), iter(cells.items())
    running: dict[Future[Result | str], int] = {}
    with ThreadPoolExecutor(abreast, initializer=CANCELLED.set, initargs=(stop,)) as pool:
        try:
            while True:
                for number, cell in itertools.islice(waiting, 2 * abreast - len(running)):
                    running[pool.submit(run_cell, cell, common, threads)] = number
                if not running:
                    return
                for future in wait(running, return_when=FIRST_COMPLETED).done:
                    yield running.pop(future), future.result()
        finally:
            stop.set()
            pool.shutdown(cancel_futures=True)

"""Running cells in threads on this machine.

The compiled loops release Python's global interpreter lock, so threads use all the cores.
"""

import itertools
import math
import threading
from collections.abc import Mapping
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait

from dispatch_env.evaluation.progress import REPORTING_SECONDS, OnProgress
from dispatch_env.evaluation.runs import CANCELLED, available_cores
from dispatch_experiments.sweeps.cells import Cell, Finishing, Outcome, Shared, run_cell


def run_locally(
    cells: Mapping[int, Cell], shared: Shared, workers: int | None, on_wait: OnProgress | None
) -> Finishing:
    """Yield each cell's number and outcome as it finishes. Closing this stops the others.

    In between, `on_wait` is told the share of all cells that is done, and a cell that is running.
    """
    cores = workers or available_cores()
    # A user's own code may not be safe in threads, so it runs one cell at a time.
    at_once = 1 if any(map(shared.runs_python, cells.values())) else max(min(cores, len(cells)), 1)
    # With the machine to itself, each cell has threads to spare, for when the others have ended.
    threads = cores // at_once if workers else min(cores, math.ceil(2 * cores / at_once))
    stop, waiting = threading.Event(), iter(cells.items())
    running: dict[Future[Outcome], int] = {}
    shares, finished = dict[int, float](), 0

    def run(number: int, cell: Cell) -> Outcome:
        def note(share: float, _: str) -> None:
            shares[number] = share

        return run_cell(cell, shared, threads, note if on_wait else None)

    with ThreadPoolExecutor(at_once, initializer=CANCELLED.set, initargs=(stop,)) as pool:
        try:
            while True:
                for number, cell in itertools.islice(waiting, 2 * at_once - len(running)):
                    running[pool.submit(run, number, cell)] = number
                if not running:
                    return
                done = wait(running, REPORTING_SECONDS if on_wait else None, FIRST_COMPLETED).done
                for future in done:
                    finished += 1
                    yield running.pop(future), future.result()
                if on_wait and not done:
                    begun = sum(shares.get(number, 0.0) for number in running.values())
                    on_wait((finished + begun) / len(cells), cells[min(running.values())].label)
        finally:
            stop.set()
            pool.shutdown(cancel_futures=True)

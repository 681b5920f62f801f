"""Running the cells that a sweep still lacks, on this machine or on a cluster."""

import contextlib
import functools
from collections.abc import Sequence

from dispatch_env.evaluation.progress import OnProgress
from dispatch_env.workload import warn_about_load
from dispatch_experiments.sweeps.cells import Cell, Outcome, Shared
from dispatch_experiments.sweeps.cluster import Execute, connected
from dispatch_experiments.sweeps.finished_cells import FinishedCells
from dispatch_experiments.sweeps.local import run_locally


def executor(
    scheduler: str | None, workers: int | None, on_wait: OnProgress | None
) -> contextlib.AbstractContextManager[Execute]:
    """Return a context with the function that runs cells: on a Dask scheduler, or else here."""
    if scheduler is not None:
        return connected(scheduler)
    return contextlib.nullcontext(functools.partial(run_locally, workers=workers, on_wait=on_wait))


def run_cells(
    cells: Sequence[Cell],
    shared: Shared,
    execute: Execute,
    finished: FinishedCells,
    needs_details: bool,
    on_progress: OnProgress,
) -> dict[int, Outcome]:
    """Return each cell's outcome by its place. Those that are not stored are run, and then stored.

    The first release stored no figures by class or by server, so `needs_details` reruns its cells.
    """
    for point in dict.fromkeys(cell.point for cell in cells):
        warn_about_load(point.workload(shared.trace))
    outcomes, left = dict[int, Outcome](), {}
    for number, cell in enumerate(cells):
        stored = finished.at(cell.point, cell.seed).get(cell.names)
        if isinstance(stored, str) or (stored and (stored.server_time or not needs_details)):
            outcomes[number] = stored
        else:
            left[number] = cell
    on_progress(0.0, f"{len(left):,} of {len(cells):,} cells to run")
    with contextlib.closing(execute(left, shared)) as finishing:
        for done, (number, outcome) in enumerate(finishing, start=1):
            outcomes[number] = outcome
            finished.store(number, cells[number], outcome)
            on_progress(done / len(left), cells[number].label)
    return outcomes


def never_falling(on_progress: OnProgress) -> OnProgress:
    """Keep the share that is done from falling when a cell is run again with more jobs."""
    most = 0.0

    def tell(share: float, name: str) -> object:
        nonlocal most
        most = max(most, share)
        return on_progress(most, name)

    return tell

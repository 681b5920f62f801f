"""The batches of arrivals that still have jobs in the farm. A batch leaves with its last job.

Their places in the array are reused, so the memory depends only on the jobs in the farm. The free
places form a linked list that begins at place 0. Each link is the number of places to skip to reach
the next free one, so an array of zeros is a valid list of free places.
"""

from dispatch_env.engine.compiling.jit import inline
from dispatch_env.engine.compiling.record import Array, Record

NO_BATCH = 0


class OpenBatch(Record):
    """One place in the array, which holds a batch or is free."""

    jobs_left: int
    sojourn: float  # the longest so far
    skip: int


@inline
def open_batch(batches: Array, jobs: int) -> int:
    """Return a place for a batch of so many jobs."""
    place: int = 1 + batches[0].skip
    batches[0].skip = place + batches[place].skip
    batches[place].jobs_left, batches[place].sojourn = jobs, 0.0
    return place


@inline
def leave_batch(batches: Array, place: int, sojourn: float) -> float:
    """Tally one job. Return its batch's sojourn time if it was the last, and otherwise 0."""
    batch = batches[place]
    batch.jobs_left, batch.sojourn = batch.jobs_left - 1, max(batch.sojourn, sojourn)
    if batch.jobs_left:
        return 0.0
    batch.skip, batches[0].skip = batches[0].skip - place, place - 1
    return float(batch.sojourn)

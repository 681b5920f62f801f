"""The batches whose jobs have not all been tallied yet. A batch leaves with its last job.

Their places are reused, so memory follows the jobs in the farm. The free places form a list that
begins at place 0. Each says how many to skip to reach the next, so places of all 0 are a list too.
"""

from dispatch_env.engine.compiling.jit import inline
from dispatch_env.engine.compiling.record import Array, Record

NO_BATCH = 0


class OpenBatch(Record):
    """One place."""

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

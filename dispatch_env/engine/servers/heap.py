"""Jobs in order of rank: a binary heap, which is sorted only when someone needs that."""

from dispatch_env.engine.compiling.jit import inline, subroutine
from dispatch_env.engine.compiling.record import Array
from dispatch_env.engine.state.storage import FullDetails


@inline
def precedes(first: FullDetails, second: FullDetails) -> bool:
    """Return whether one job is served before another. Of equal ranks, the older goes first."""
    if abs(first.rank - second.rank) <= first.rank_error + second.rank_error:
        return first.serial < second.serial
    return first.rank < second.rank


@inline
def push(heap: Array, count: int, job: FullDetails) -> None:
    """Copy a job into a heap of `count` others."""
    hole = count
    while hole > 0 and precedes(job, heap[(hole - 1) >> 1]):
        heap[hole] = heap[(hole - 1) >> 1]
        hole = (hole - 1) >> 1
    heap[hole] = job


@inline
def drop_first(heap: Array, count: int) -> None:
    """Remove the first of the `count` jobs in a heap."""
    last, hole, child = count - 1, 0, 1
    while child < last:
        if child + 1 < last and precedes(heap[child + 1], heap[child]):
            child += 1
        if not precedes(heap[child], heap[last]):
            break
        heap[hole] = heap[child]
        hole, child = child, 2 * child + 1
    if last > 0:
        heap[hole] = heap[last]


@subroutine
def sort(jobs: Array, spare: Array, nearly_sorted: bool) -> None:
    """Sort jobs, which leaves a heap a heap. It is Shell's sort, with one pass if that will do."""
    gap = 1 if nearly_sorted else (len(jobs) // 3) | 1
    while True:
        for first in range(gap, len(jobs)):
            if precedes(jobs[first], jobs[first - gap]):
                spare[0], hole = jobs[first], first
                while hole >= gap and precedes(spare[0], jobs[hole - gap]):
                    jobs[hole] = jobs[hole - gap]
                    hole -= gap
                jobs[hole] = spare[0]
        if gap == 1:
            return
        gap = (gap // 3) | 1

"""The jobs in service at a server that has too many cores to update each job at every event.

Such a job's `remaining` holds the attained service at which it will be done, so one addition lets
time pass for all of them. While nobody needs these jobs in order of rank, they form a heap in order
of departure.
"""

from dispatch_env.engine.compiling.jit import extra, inline
from dispatch_env.engine.compiling.record import unsigned
from dispatch_env.engine.servers import heap
from dispatch_env.engine.state.farms import Farm
from dispatch_env.engine.state.storage import FullDetails, FullQueue
from dispatch_env.engine.streams.clock import can_tie, kahan_add

_UNRANKED_STARTS = 16  # after so many starts that needed no ranks, a heap is worth making


@inline
def front_is_heap(queue: FullQueue) -> bool:
    """Return whether the jobs in service form a heap. At other servers they never do."""
    return queue.unranked_starts >= _UNRANKED_STARTS


@extra(None, large=True)
def start_service(farm: Farm, server: int, position: int) -> None:
    """Start the job that has just been put behind those in service. It uses `extras.spare[0]`."""
    queue, spare = farm.queues[server], farm.extras.spare
    jobs = farm.extras.present[unsigned(queue.first) :]
    job, first_to_place = jobs[position], position if front_is_heap(queue) else 0
    job.remaining, job.carry = kahan_add(
        can_tie(farm.job), queue.attained, queue.attained_carry + job.carry, job.remaining
    )
    queue.last_done = max(queue.last_done, job.remaining)
    queue.unranked_starts += 1
    if front_is_heap(queue):
        for place in range(first_to_place, position + 1):
            spare[0] = jobs[place]
            spare[0].rank, spare[0].rank_error = spare[0].remaining, 0.0
            heap.push(jobs, place, spare[0])


@inline
def interrupt(queue: FullQueue, job: FullDetails) -> None:
    """Give a job that is preempted its remaining service time back."""
    left = (job.remaining - queue.attained) + (job.carry - queue.attained_carry)
    job.remaining, job.carry = max(left, 0.0), 0.0

"""Adding a job to a server's queue, and emptying a farm for a new episode."""

from typing import Any

from dispatch_env.engine.compiling.jit import extra, imperfect, inline, precise, varying
from dispatch_env.engine.compiling.record import unsigned
from dispatch_env.engine.dispatching.batches import jobs_together
from dispatch_env.engine.dispatching.status import (
    advance,
    cores,
    done_at,
    reorders,
    size_factor,
    speed,
    time_empty,
)
from dispatch_env.engine.servers import fcfs, scheduler
from dispatch_env.engine.servers.breakdowns import begin_paths, own_now, time_ahead
from dispatch_env.engine.state.farms import Farm
from dispatch_env.engine.state.storage import (
    Details,
    FullDetails,
    PreciseQueue,
    keeps_details,
    make_room,
    needs_room,
)
from dispatch_env.engine.streams.clock import PreciseClock, can_tie, kahan_add, slack_now
from dispatch_env.engine.streams.jobs import Job


@inline
def has_room(farm: Farm, server: int) -> bool:
    """Make room for one decision's jobs by forgetting those that have left, if memory allows."""
    queue, jobs = farm.queues[server], jobs_together(farm)
    if not needs_room(queue, jobs):
        return True
    advance(farm, server, farm.job.arrival)
    first = queue.first
    found = make_room(queue, jobs, farm.store, farm.arena)
    scheduler.follow_segment(farm, server, first)
    return found


@inline
def enqueue(farm: Farm, server: int, setup: float, times: tuple[float, float], label: int) -> None:
    """Add the arriving job to a server. `times` are its whole and its remaining service time."""
    job, queue = farm.job, farm.queues[server]
    if reorders(farm, server):
        advance(farm, server, job.arrival)
    _wake(farm, server, setup)
    _note_work(farm, server, setup + times[1] / cores(farm, server))
    free_at, now = done_at(farm, server), own_now(farm, server)
    reached_at = start = max(free_at, now) + setup
    done = reached_at + times[1]
    if cores(farm, server) == 1:  # with more, nobody can tell yet
        if can_tie(job):
            reached_at, done = _append(job, queue, free_at, now, setup, times[1])
        start = time_ahead(farm, server, reached_at, True)
        queue.empty_at = time_ahead(farm, server, done, False)
        _finish_at(farm, server, done)
    if keeps_details(farm.store):
        queue.holding_rate += job.holding_cost
    if reorders(farm, server):
        describe_newcomer(farm, server, times, label)
        scheduler.join(farm, server)
        return
    slot = unsigned(queue.end)
    if keeps_details(farm.store):
        _copy_details(farm.store.details[slot], job, label)
        _copy_full_details(farm, farm.store.details[slot], times, done)
        _add_up_estimates(farm, server, times, reached_at, free_at > now)
    fcfs.schedule(farm.store, slot, start, queue.empty_at)
    queue.end += 1


@precise((0.0, 0.0))
def _append(
    clock: PreciseClock, queue: PreciseQueue, free_at: float, now: float, setup: float, work: float
) -> tuple[float, float]:
    """Return when work starts and ends that follows a server's backlog, as a compensated sum."""
    is_busy = free_at > now + slack_now(clock)
    begins, carry = max(free_at * is_busy, now), queue.carry * is_busy  # without a branch
    done, queue.carry = kahan_add(True, begins, carry, setup + work)
    return begins + setup, done


@extra(None)
def describe_newcomer(farm: Farm, server: int, times: tuple[float, float], label: int) -> None:
    """Write the arriving job to `extras.spare[1]`."""
    _copy_details(farm.extras.spare[1], farm.job, label)
    _copy_full_details(farm, farm.extras.spare[1], times, 0.0)
    _copy_estimates(farm, server, farm.extras.spare[1], times[0])


@imperfect(None)
def _copy_estimates(farm: Farm, server: int, details: Any, service: float) -> None:
    job = farm.job
    details.estimate, details.estimated_holding_cost = job.estimate, job.estimated_holding_cost
    if job.estimate != job.size:  # the jobs of a starting state are exact, and have no size factor
        service = job.estimate * size_factor(farm, server) / speed(farm, server)
    details.estimated_service = service


@imperfect(None)
def _add_up_estimates(
    farm: Farm, server: int, times: tuple[float, float], begins: float, is_busy: bool
) -> None:
    """Keep a running sum of an FCFS queue's estimates, so that its backlog needs no loop."""
    queue, details = farm.queues[server], farm.store.details
    job, last = details[unsigned(queue.end)], details[unsigned(max(queue.end - 1, 0))]
    _copy_estimates(farm, server, job, times[1])
    earlier = last.estimated_until if is_busy and queue.head < queue.end else 0.0
    job.begins, job.estimated_until = begins, earlier + job.estimated_service


@inline
def _copy_details(details: Details, job: Job, label: int) -> None:
    details.arrival = job.arrival
    details.size = job.size
    details.holding_cost = job.holding_cost
    details.job_class = job.job_class
    details.index = job.index
    details.label = label


@extra(None)
def _copy_full_details(
    farm: Farm, details: FullDetails, times: tuple[float, float], rank: float
) -> None:
    details.key, details.deadline, details.rank = farm.job.key, farm.job.deadline, rank
    details.batch, details.batch_label = farm.job.batch, farm.job.batch_label
    details.service, details.remaining = times
    details.rank_error = details.carry = 0.0


@extra(None)
def _wake(farm: Farm, server: int, setup: float) -> None:
    if time_empty(farm, server) >= 0:
        queue, now = farm.queues[server], own_now(farm, server)
        queue.woke_at, queue.ready_at = now, now + setup


@varying(None)
def _note_work(farm: Farm, server: int, work: float) -> None:
    farm.extras.pool.power[unsigned(farm.job.lane), server].unserved += work


@extra(None)
def _finish_at(farm: Farm, server: int, uptime: float) -> None:
    farm.queues[server].done_at = uptime


@inline
def clear(farm: Farm) -> None:
    """Throw away every job in the farm, and switch its servers off as of time 0."""
    for server in range(len(farm.servers)):
        queue = farm.queues[server]
        queue.head = queue.end = queue.first
        queue.empty_at = queue.holding_rate = 0.0
        _clear_extras(farm, server)


@extra(None)
def _clear_extras(farm: Farm, server: int) -> None:
    queue = farm.queues[server]
    queue.empty_at -= farm.servers[server].timeout
    queue.done_at = queue.ready_at = queue.attained = queue.work = 0.0
    queue.presumed_empty_at = queue.sent_at = queue.sent_load = 0.0
    queue.attained_carry = 0.0
    begin_paths(farm, server)

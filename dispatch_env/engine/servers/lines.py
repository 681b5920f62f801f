"""The line of a server whose jobs can overtake each other: their ranks, order and remaining times.

That is a server with several cores, or with any discipline but first come, first served. A
discipline is a rank for each job, and whether an arrival of a lower rank preempts. The jobs in
service stand at the front of the line, and the others in a heap behind them. Under processor
sharing, a job's rank is the attained service at which it will be done, and the front is the one job
that leaves next.

The functions here answer questions about a line, and may sort it. They serve no job, which
`scheduler` does, so asking never changes a result, not even by rounding. Times are the server's
uptime, except for the jobs' starts and departures.
"""

import math
from typing import Any, NamedTuple

from dispatch_env.engine.compiling.jit import imperfect, inline, macro
from dispatch_env.engine.compiling.record import Array, unsigned
from dispatch_env.engine.servers import heap, many_cores
from dispatch_env.engine.state.farms import Farm
from dispatch_env.engine.state.specs import Discipline, ServerSpec
from dispatch_env.engine.state.storage import FullDetails, FullQueue
from dispatch_env.engine.streams.clock import RESOLUTION, can_tie, kahan_add, slack_now

NOT_STARTED = math.inf
_FEW_CHANGES = 8


class Line(NamedTuple):
    """One server and its jobs, which begin at index 0 of `jobs`."""

    queue: FullQueue
    spec: ServerSpec
    jobs: Array
    core_speeds: Array
    now: float  # on the farm's clock
    slack: float  # by how much rounding may have moved `now`
    can_tie: bool


@macro
def line_at(farm: Farm, server: int) -> Line:
    """Return the line of a server that reorders."""
    queue = farm.queues[server]
    jobs = farm.extras.present[unsigned(queue.first) :]
    spec, speeds, job = farm.servers[server], farm.extras.core_speeds, farm.job
    return Line(queue, spec, jobs, speeds, job.arrival, slack_now(job), can_tie(job))


@inline
def line_length(line: Line) -> int:
    """Return the number of jobs in a line."""
    return unsigned(line.queue.end - line.queue.head)


@inline
def shares(line: Line) -> bool:
    """Return whether the discipline is processor sharing, which serves all jobs at once."""
    return line.spec.discipline == Discipline.PS


@inline
def front(line: Line) -> int:
    """Return the number of places before the heap."""
    return 1 if shares(line) else line.spec.cores


@inline
def has_core_to_spare(line: Line) -> bool:
    """Return whether a server of many cores is busy, but could start one more job at once."""
    return line.spec.has_many_cores and 0 < line_length(line) < line.spec.cores


@inline
def time_to_empty(line: Line, time: float) -> float:
    """Return the longest remaining service time at a server that has a core to spare."""
    return line.queue.last_done - line.queue.attained - max(time - line.queue.clock, 0.0)


@inline
def can_preempt(line: Line, time: float) -> bool:
    """Return whether an arrival may take a place at the front. During setup, any may.

    Where a job can stand there without having started, as on a server that is down, ranks decide.
    """
    discipline = line.spec.discipline
    keeps_serving = discipline == Discipline.FCFS or discipline == Discipline.SPT
    return not keeps_serving or line.spec.is_unreliable or time + line.slack < line.queue.ready_at


@inline
def has_started(line: Line, job: FullDetails) -> bool:
    """Return whether a job's service has begun, perhaps at this very instant."""
    return job.start <= line.now + line.slack


@inline
def remaining_in_line(line: Line, position: int, time: float) -> float:
    """Return the service time that a job has left, at a time before the line's next event."""
    job, queue, elapsed = line.jobs[position], line.queue, max(time - line.queue.clock, 0.0)
    if shares(line) or (line.spec.has_many_cores and position < line.spec.cores):
        left = (job.rank if shares(line) else job.remaining) - queue.attained
        if line.can_tie:
            left += job.carry - queue.attained_carry
        return max(float(left - elapsed * service_rate(line, 0)), 0.0)
    served = elapsed * service_rate(line, position) if position < line.spec.cores else 0.0
    return max(float(job.remaining - served), 0.0)


@inline
def work_left(line: Line, time: float) -> float:
    """Return the sum of the jobs' remaining service times, at a time before the next event."""
    return max(line.queue.work - max(time - line.queue.clock, 0.0) * total_service_rate(line), 0.0)


@inline
def service_rate(line: Line, position: int) -> float:
    """Return the rate at which a job that is in service is served."""
    if shares(line):
        return min(line.spec.cores / line_length(line), 1.0)
    return float(line.core_speeds[position]) if len(line.core_speeds) else 1.0


@inline
def total_service_rate(line: Line) -> float:
    """Return the rate at which all the jobs in service are served together."""
    busy = min(line_length(line), line.spec.cores)
    if not len(line.core_speeds):
        return float(busy)
    total = 0.0
    for position in range(busy):
        total += line.core_speeds[position]
    return total


@inline
def rank_newcomer(line: Line, job: FullDetails, time: float) -> None:
    """Give a job the rank and the serial number with which it would join."""
    job.serial = line.queue.serial
    if shares(line):
        elapsed = max(time - line.queue.clock, 0.0) if line_length(line) else 0.0
        attained = line.queue.attained + elapsed * service_rate(line, 0)
        job.rank, job.carry = kahan_add(
            line.can_tie, attained, line.queue.attained_carry, job.remaining
        )
    else:
        set_rank(line, job, job.remaining)


@inline
def set_rank(line: Line, job: FullDetails, left: float) -> None:
    """Rank a job that has so much service time left, under any discipline but processor sharing."""
    discipline, whole, has_begun = line.spec.discipline, job.service, left != job.service
    estimate = _estimate_to_rank_by(job, line.spec)
    if estimate:
        whole, left = estimate, max(estimate - (whole - left), 0.0)
    job.rank = _rank(discipline, job.serial, whole, left)
    if line.can_tie and discipline != Discipline.FCFS and discipline != Discipline.LCFS:
        error = RESOLUTION * whole + line.slack * (discipline != Discipline.SPT and has_begun)
        job.rank_error = error * whole if discipline == Discipline.SPTP else error


@imperfect(0.0)
def _estimate_to_rank_by(job: Any, spec: ServerSpec) -> float:
    return float(job.estimated_service * spec.ranks_by_estimates)


@inline
def _rank(discipline: int, serial: int, whole: float, left: float) -> float:
    if discipline == Discipline.SRPT:
        return left
    if discipline == Discipline.SPTP:
        return left * whole
    if discipline == Discipline.SPT:
        return whole
    return float(-serial if discipline == Discipline.LCFS else serial)


@inline
def rank_front(line: Line, spare: Array, time: float) -> None:
    """Bring the ranks of the jobs in service up to date, and put those jobs in order."""
    if not shares(line):
        busy = min(line_length(line), line.spec.cores)
        for position in range(busy):
            job = line.jobs[position]
            set_rank(line, job, remaining_in_line(line, position, time))
            if _is_kept_by_rank(line) and has_started(line, job):
                job.rank, job.rank_error = -1.0, 0.0
        if busy > 1:
            heap.sort(line.jobs[:busy], spare, not many_cores.front_is_heap(line.queue))
        line.queue.unranked_starts = 0


@inline
def _is_kept_by_rank(line: Line) -> bool:
    return line.spec.is_unreliable and line.spec.discipline == Discipline.SPT


@inline
def put_in_order(line: Line, spare: Array, time: float) -> None:
    """Arrange the jobs in the order in which they will be served if no other comes."""
    rank_front(line, spare, time)
    if line.queue.changes and line_length(line) > front(line) + 1:
        waiting = line.jobs[front(line) : line_length(line)]
        heap.sort(waiting, spare, line.queue.changes <= _FEW_CHANGES)
    line.queue.changes = 0

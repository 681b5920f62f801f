"""Servers whose jobs can overtake each other: every discipline but FCFS, and several cores.

A discipline is a rank, and whether an arrival of a lower rank preempts. The jobs in service stand
at the front of a server's line, and the others in a heap behind them, so an event takes O(log n).
Under processor sharing the rank is the attained service at which a job will be done, and the front
is the one job that leaves next. The module `wide` keeps the front of a server with many cores.

The state changes only at a server's own arrivals and departures. So asking about it at other times
never changes a result, not even by rounding. Times are on the server's own clock, but for the jobs'
starts and departures.
"""

import math
from typing import NamedTuple

from dispatch_env.engine.compiling.jit import extra, inline, macro
from dispatch_env.engine.compiling.record import Array, unsigned
from dispatch_env.engine.servers import heap, many_cores
from dispatch_env.engine.servers.breakdowns import own_now, time_served
from dispatch_env.engine.state.farms import Farm
from dispatch_env.engine.state.specs import Discipline, ServerSpec
from dispatch_env.engine.state.storage import FullDetails, FullQueue
from dispatch_env.engine.streams.clock import RESOLUTION, added, can_tie, slack_now

NOT_STARTED = math.inf
_FEW_CHANGES = 8
_FEW_SHARERS = 8  # for each core; each one more magnifies the rounding of the attained service


class Line(NamedTuple):
    """One server, with room for its jobs from index 0."""

    queue: FullQueue
    spec: ServerSpec
    jobs: Array
    core_speeds: Array
    now: float  # on the farm's clock
    slack: float  # of that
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
    """Return whether all jobs are served at once."""
    return line.spec.discipline == Discipline.PS


@inline
def front(line: Line) -> int:
    """Return the number of places before the heap."""
    return 1 if shares(line) else line.spec.cores


@inline
def _has_wide_front(line: Line) -> bool:
    return line.spec.is_wide and not shares(line)


@inline
def has_core_to_spare(line: Line) -> bool:
    """Return whether a wide server has jobs, and yet one more would be in nobody's way."""
    return line.spec.is_wide and 0 < line_length(line) < line.spec.cores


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
    if shares(line) or (line.spec.is_wide and position < line.spec.cores):
        left = (job.rank if shares(line) else job.remaining) - queue.attained
        if line.can_tie:
            left += job.carry - queue.attained_carry
        return max(float(left - elapsed * _pace(line, 0)), 0.0)
    served = elapsed * _pace(line, position) if position < line.spec.cores else 0.0
    return max(float(job.remaining - served), 0.0)


@inline
def work_left(line: Line, time: float) -> float:
    """Return the sum of the jobs' remaining service times, at a time before the next event."""
    return max(line.queue.work - max(time - line.queue.clock, 0.0) * _total_pace(line), 0.0)


@inline
def rank_newcomer(line: Line, job: FullDetails, time: float) -> None:
    """Give a job the rank and the serial number with which it would join."""
    job.serial = line.queue.serial
    if shares(line):
        elapsed = max(time - line.queue.clock, 0.0) if line_length(line) else 0.0
        attained = line.queue.attained + elapsed * _pace(line, 0)
        job.rank, job.carry = added(
            line.can_tie, attained, line.queue.attained_carry, job.remaining
        )
    else:
        _set_rank(line, job, job.remaining)


@inline
def _set_rank(line: Line, job: FullDetails, left: float) -> None:
    discipline = line.spec.discipline
    job.rank = _rank(discipline, job, left)
    if line.can_tie and discipline != Discipline.FCFS and discipline != Discipline.LCFS:
        is_clocked = discipline != Discipline.SPT and left != job.service
        error = RESOLUTION * job.service + line.slack * is_clocked
        job.rank_error = error * job.service if discipline == Discipline.SPTP else error


@inline
def _rank(discipline: int, job: FullDetails, left: float) -> float:
    if discipline == Discipline.SRPT:
        return left
    if discipline == Discipline.SPTP:
        return left * job.service
    if discipline == Discipline.SPT:
        return job.service
    return float(-job.serial if discipline == Discipline.LCFS else job.serial)


@inline
def _pace(line: Line, position: int) -> float:
    """Return the rate at which a job that is in service is served."""
    if shares(line):
        return min(line.spec.cores / line_length(line), 1.0)
    return float(line.core_speeds[position]) if len(line.core_speeds) else 1.0


@inline
def _total_pace(line: Line) -> float:
    busy = min(line_length(line), line.spec.cores)
    if not len(line.core_speeds):
        return float(busy)
    total = 0.0
    for position in range(busy):
        total += line.core_speeds[position]
    return total


@inline
def _elapse(line: Line, time: float, carry: float) -> None:
    """Serve the jobs until `time`, which is a sum with this carry."""
    queue, carries = line.queue, line.can_tie
    elapsed = time - queue.clock
    if carries:
        elapsed += carry - queue.clock_carry
    if elapsed > 0:
        served = elapsed * _total_pace(line)
        work, queue.work_carry = added(carries, queue.work, queue.work_carry, -served)
        queue.work = max(work, 0.0)
        if shares(line) or line.spec.is_wide:
            queue.attained, queue.attained_carry = added(
                carries, queue.attained, queue.attained_carry, elapsed * _pace(line, 0)
            )
        else:
            for position in range(min(line_length(line), line.spec.cores)):
                job, served = line.jobs[position], elapsed * _pace(line, position)
                left, carried = added(carries, job.remaining, job.carry, -served)
                job.remaining = max(left, 0.0)
                if carries:
                    job.carry = carried
        queue.clock, queue.clock_carry = time, carry


@inline
def _next_to_leave(line: Line) -> tuple[int, float]:
    """Return the position of the job that is done first, and the time that this takes."""
    leaving, soonest = 0, math.inf
    for position in range(
        min(line_length(line), 1 if many_cores.front_is_heap(line.queue) else front(line))
    ):
        duration = remaining_in_line(line, position, line.queue.clock) / _pace(line, position)
        if duration < soonest:
            leaving, soonest = position, duration
    return leaving, soonest


@inline
def _plan_departure(line: Line) -> None:
    queue = line.queue
    queue.changes += 1
    queue.next_departure, queue.departure_carry = added(
        line.can_tie, queue.clock, queue.clock_carry, _next_to_leave(line)[1]
    )
    # One core's busy period ends at `done_at` under any discipline. Rounding must not differ.
    if line.spec.cores == 1 and (line_length(line) == 1 or queue.next_departure > queue.done_at):
        queue.next_departure, queue.departure_carry = queue.done_at, queue.carry


@inline
def rank_front(line: Line, spare: Array, time: float) -> None:
    """Bring the ranks of the jobs in service up to date, and put those jobs in order."""
    if not shares(line):
        busy = min(line_length(line), line.spec.cores)
        for position in range(busy):
            job = line.jobs[position]
            _set_rank(line, job, remaining_in_line(line, position, time))
            if _is_kept_by_rank(line) and has_started(line, job):
                job.rank, job.rank_error = -1.0, 0.0
        if busy > 1:
            heap.sort(line.jobs[:busy], spare, not many_cores.front_is_heap(line.queue))
        line.queue.calm_starts = 0


@inline
def _is_kept_by_rank(line: Line) -> bool:
    return line.spec.is_unreliable and line.spec.discipline == Discipline.SPT


@inline
def put_in_order(line: Line, spare: Array, time: float) -> None:
    """Arrange the jobs in the order in which they will be served if no other comes."""
    rank_front(line, spare, time)
    if line.queue.changes and line_length(line) > front(line) + 1:
        heap.sort(
            line.jobs[front(line) : line_length(line)], spare, line.queue.changes <= _FEW_CHANGES
        )
    line.queue.changes = 0


@inline
def _preempts(line: Line, job: FullDetails, spare: Array, time: float) -> bool:
    """Return whether an arrival displaces a job at a full front. That one is then the last."""
    if line.spec.discipline == Discipline.FCFS or not can_preempt(line, time):
        return False
    rank_front(line, spare, time)
    return heap.precedes(job, line.jobs[front(line) - 1])


@extra(None, large=True)
def join(farm: Farm, server: int) -> None:
    """Add the job in `extras.spare[1]` to a server that has been advanced to now."""
    line, now, spare = line_at(farm, server), own_now(farm, server), farm.extras.spare
    queue, job, count, places = line.queue, spare[1], line_length(line), front(line)
    if count:
        _elapse(line, now, 0.0)
    else:
        queue.clock, queue.attained, queue.work = queue.ready_at, 0.0, 0.0
        queue.clock_carry = queue.attained_carry = queue.work_carry = queue.last_done = 0.0
        queue.calm_starts = 0
    rank_newcomer(line, job, now)
    start = time_served(farm, server, queue.clock, True)
    job.start = line.now if start <= line.now + line.slack else start
    if count < places:
        line.jobs[count] = job
        if _has_wide_front(line):
            many_cores.start_service(farm, server, count)
    else:
        waits = job
        if _preempts(line, job, spare, now):
            spare[0] = line.jobs[places - 1]
            line.jobs[places - 1], waits = job, spare[0]
            if _has_wide_front(line):
                many_cores.interrupt(queue, waits)
                many_cores.start_service(farm, server, places - 1)
        if not shares(line) and (waits.serial == job.serial or not has_started(line, waits)):
            waits.start = NOT_STARTED
        heap.push(line.jobs[places:], count - places, waits)
    queue.end += 1
    queue.serial += 1
    queue.work, queue.work_carry = added(line.can_tie, queue.work, queue.work_carry, job.remaining)
    if line.spec.cores > 1:
        queue.empty_at = queue.done_at = math.inf  # until its last job has left
        if shares(line):
            queue.last_done = max(queue.last_done, job.rank)
        elif len(line.core_speeds):  # the best ranks get the fastest cores
            rank_front(line, spare, now)
    _plan_departure(line)


@extra(None)
def serve_until(farm: Farm, server: int, time: float, slack: float) -> None:
    """Let every job leave that is done by `time`, give or take, and write it to the store."""
    queue, spec = farm.queues[server], farm.servers[server]
    while queue.head < queue.end:
        limit = time + slack
        if can_tie(farm.job) and spec.discipline == Discipline.PS:
            limit = time + slack * max((queue.end - queue.head) / (_FEW_SHARERS * spec.cores), 1.0)
        if queue.next_departure > limit:
            return
        _depart(farm, server)


@extra(None, large=True)
def _depart(farm: Farm, server: int) -> None:
    line = line_at(farm, server)
    queue, count, places = line.queue, line_length(line), front(line)
    leaving, now = _next_to_leave(line)[0] if places > 1 else 0, queue.next_departure
    departure = time_served(farm, server, now, False)
    _elapse(line, now, queue.departure_carry)
    farm.store.details[unsigned(queue.head)] = line.jobs[leaving]
    farm.store.departures[unsigned(queue.head)] = departure
    queue.head += 1
    if many_cores.front_is_heap(queue):
        heap.drop_first(line.jobs, min(count, places))
    else:
        for position in range(leaving + 1, min(count, places)):
            line.jobs[position - 1] = line.jobs[position]
    if count > places:
        line.jobs[places - 1] = line.jobs[places]
        start = time_served(farm, server, now, True)
        line.jobs[places - 1].start = min(line.jobs[places - 1].start, start)
        heap.drop_first(line.jobs[places:], count - places)
        if _has_wide_front(line):
            many_cores.start_service(farm, server, places - 1)
    if count > 1:
        _plan_departure(line)
    else:
        queue.empty_at, queue.done_at, queue.attained, queue.work = departure, now, 0.0, 0.0
        queue.attained_carry = 0.0


@extra(None)
def follow_segment(farm: Farm, server: int, old_first: int) -> None:
    """Move a server's line to where its segment of the store now begins."""
    line = line_at(farm, server)
    if line.spec.reorders and line.queue.first != old_first:
        for position in range(line_length(line)):
            line.jobs[position] = farm.extras.present[old_first + position]

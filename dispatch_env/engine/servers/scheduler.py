"""Serving a line: the arrivals and departures at a server whose jobs can overtake each other.

`lines` describes the line and its ranks. An event takes O(log n) for n jobs. A line's state changes
only at its server's own arrivals and departures. Times are the server's uptime, except for the
jobs' starts and departures.
"""

import math

from dispatch_env.engine.compiling.jit import extra, inline
from dispatch_env.engine.compiling.record import Array, unsigned
from dispatch_env.engine.servers import heap, lines, many_cores
from dispatch_env.engine.servers.breakdowns import own_now, time_served
from dispatch_env.engine.servers.lines import Line, front, line_at, line_length, shares
from dispatch_env.engine.state.farms import Farm
from dispatch_env.engine.state.specs import Discipline
from dispatch_env.engine.state.storage import FullDetails
from dispatch_env.engine.streams.clock import can_tie, kahan_add

_FEW_SHARERS = 8  # for each core; each one more magnifies the rounding of the attained service


@inline
def _serves_on_many_cores(line: Line) -> bool:
    return line.spec.has_many_cores and not shares(line)


@inline
def _elapse(line: Line, time: float, carry: float) -> None:
    """Serve the jobs until `time`. `carry` is what rounding has left out of that time."""
    queue, carries = line.queue, line.can_tie
    elapsed = time - queue.clock
    if carries:
        elapsed += carry - queue.clock_carry
    if elapsed > 0:
        served = elapsed * lines.total_service_rate(line)
        work, queue.work_carry = kahan_add(carries, queue.work, queue.work_carry, -served)
        queue.work = max(work, 0.0)
        if shares(line) or line.spec.has_many_cores:
            queue.attained, queue.attained_carry = kahan_add(
                carries, queue.attained, queue.attained_carry, elapsed * lines.service_rate(line, 0)
            )
        else:
            for position in range(min(line_length(line), line.spec.cores)):
                job, served = line.jobs[position], elapsed * lines.service_rate(line, position)
                left, carried = kahan_add(carries, job.remaining, job.carry, -served)
                job.remaining = max(left, 0.0)
                if carries:
                    job.carry = carried
        queue.clock, queue.clock_carry = time, carry


@inline
def _next_to_leave(line: Line) -> tuple[int, float]:
    """Return the position of the job that is done first, and the time that this takes."""
    leaving, soonest = 0, math.inf
    candidates = 1 if many_cores.front_is_heap(line.queue) else front(line)
    for position in range(min(line_length(line), candidates)):
        left = lines.remaining_in_line(line, position, line.queue.clock)
        duration = left / lines.service_rate(line, position)
        if duration < soonest:
            leaving, soonest = position, duration
    return leaving, soonest


@inline
def _plan_departure(line: Line) -> None:
    queue = line.queue
    queue.changes += 1
    queue.next_departure, queue.departure_carry = kahan_add(
        line.can_tie, queue.clock, queue.clock_carry, _next_to_leave(line)[1]
    )
    # One core's busy period ends at `done_at` under any discipline. Rounding must not differ.
    if line.spec.cores == 1 and (line_length(line) == 1 or queue.next_departure > queue.done_at):
        queue.next_departure, queue.departure_carry = queue.done_at, queue.carry


@inline
def _preempts(line: Line, job: FullDetails, spare: Array, time: float) -> bool:
    """Return whether an arrival displaces a job at a full front. That one is then the last."""
    if line.spec.discipline == Discipline.FCFS or not lines.can_preempt(line, time):
        return False
    lines.rank_front(line, spare, time)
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
        queue.unranked_starts = 0
    lines.rank_newcomer(line, job, now)
    start = time_served(farm, server, queue.clock, True)
    job.start = line.now if start <= line.now + line.slack else start
    if count < places:
        line.jobs[count] = job
        if _serves_on_many_cores(line):
            many_cores.start_service(farm, server, count)
    else:
        waits = job
        if _preempts(line, job, spare, now):
            spare[0] = line.jobs[places - 1]
            line.jobs[places - 1], waits = job, spare[0]
            if _serves_on_many_cores(line):
                many_cores.interrupt(queue, waits)
                many_cores.start_service(farm, server, places - 1)
        if not shares(line) and (waits.serial == job.serial or not lines.has_started(line, waits)):
            waits.start = lines.NOT_STARTED
        heap.push(line.jobs[places:], count - places, waits)
    queue.end += 1
    queue.serial += 1
    queue.work, queue.work_carry = kahan_add(
        line.can_tie, queue.work, queue.work_carry, job.remaining
    )
    if line.spec.cores > 1:
        queue.empty_at = queue.done_at = math.inf  # until its last job has left
        if shares(line):
            queue.last_done = max(queue.last_done, job.rank)
        elif len(line.core_speeds):  # the best ranks get the fastest cores
            lines.rank_front(line, spare, now)
    _plan_departure(line)


@extra(None)
def serve_until(farm: Farm, server: int, time: float, slack: float) -> None:
    """Let every job leave that is done by `time` plus `slack`, and write it to the store."""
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
        if _serves_on_many_cores(line):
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

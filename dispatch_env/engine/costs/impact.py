"""What would happen at a server if the arriving job joined it, and no job ever came again."""

from typing import NamedTuple

from dispatch_env.engine.compiling.jit import extra, inline
from dispatch_env.engine.costs.job_costs import deadline_cost, delay_cost, has_time_costs, times_of
from dispatch_env.engine.dispatching.admission import describe_newcomer
from dispatch_env.engine.dispatching.status import (
    actual_backlog,
    actual_setup_left,
    actual_setup_time,
    advance,
    backlog,
    reorders,
    service_time,
    setup_left,
    setup_time,
)
from dispatch_env.engine.dispatching.views import show_line
from dispatch_env.engine.servers import heap, lines
from dispatch_env.engine.servers.breakdowns import is_unreliable, own_now, time_needed
from dispatch_env.engine.state.farms import Farm
from dispatch_env.engine.state.specs import NONE
from dispatch_env.engine.streams.clock import kahan_add


class Timing(NamedTuple):
    """The times that the arriving job meets at a server. None of them includes time down."""

    backlog: float
    setup_left: float  # the part of the backlog that is setup
    setup: float  # the setup that the job would cause
    service: float
    as_drawn: bool  # whether the breakdowns to come are known


@inline
def expected_timing(farm: Farm, server: int) -> Timing:
    """Return the timing as a dispatcher knows it."""
    times = setup_left(farm, server), setup_time(farm, server)
    return Timing(backlog(farm, server), times[0], times[1], service_time(farm, server), False)


@inline
def actual_timing(farm: Farm, server: int) -> Timing:
    """Return the timing with random setup times and breakdowns as drawn."""
    times = actual_setup_left(farm, server), actual_setup_time(farm, server)
    service = service_time(farm, server)
    return Timing(actual_backlog(farm, server), times[0], times[1], service, True)


class Impact(NamedTuple):
    """Sums over a server's jobs from now until it is empty, or what one more job adds to those."""

    holding_cost: float
    delay_cost: float
    deadline_cost: float
    time_in_system: float
    busy_time: float
    own_sojourn: float  # of the arriving job


class JobState(NamedTuple):
    """A job at a server: the service time that it has left, its whole one, and its holding cost."""

    remaining: float
    service: float
    holding_cost: float


_NOTHING = Impact(0.0, 0.0, 0.0, 0.0, 0.0, 0.0)


@inline
def impact(farm: Farm, server: int, timing: Timing) -> Impact:
    """Return how much the arriving job would add to the sums over a server's jobs."""
    if reorders(farm, server):
        return _impact_on_line(farm, server, timing)
    wait = timing.backlog + timing.setup
    return _after_waiting(farm, server, timing, wait, timing.setup + timing.service)


@inline
def _after_waiting(
    farm: Farm, server: int, timing: Timing, wait: float, busy_time: float
) -> Impact:
    """Return the impact of a job that delays no other, and ends the backlog that much later."""
    job, sojourn = farm.job, wait + timing.service
    if is_unreliable(farm, server):
        before = time_needed(farm, server, timing.backlog, False, timing.as_drawn)
        wait = time_needed(farm, server, wait, True, timing.as_drawn)
        sojourn = time_needed(farm, server, sojourn, False, timing.as_drawn)
        busy_time = max(sojourn - before, 0.0)
    times = times_of(farm, job, job.arrival + wait, job.arrival + sojourn)
    delay, deadline = delay_cost(farm, times), deadline_cost(farm, times, True)
    return Impact(job.holding_cost * sojourn, delay, deadline, sojourn, busy_time, sojourn)


@extra(_NOTHING, large=True)
def _impact_on_line(farm: Farm, server: int, timing: Timing) -> Impact:
    show_line(farm, server)
    line = lines.line_at(farm, server)
    if lines.has_core_to_spare(line):
        longest = lines.time_to_empty(line, own_now(farm, server))
        wait, service = timing.setup_left, timing.service
        beside = Timing(wait + longest, wait, 0.0, service, timing.as_drawn)
        return _after_waiting(farm, server, beside, wait, max(service - longest, 0.0))
    place = place_in_line(farm, server, timing.service)
    before = _play_out(farm, server, timing.setup_left, NONE, timing.as_drawn)
    after = _play_out(farm, server, timing.setup_left + timing.setup, place, timing.as_drawn)
    return Impact(
        after.holding_cost - before.holding_cost,
        after.delay_cost - before.delay_cost,
        after.deadline_cost - before.deadline_cost,
        after.time_in_system - before.time_in_system,
        after.busy_time - before.busy_time,
        after.own_sojourn,
    )


@inline
def job_at(farm: Farm, server: int, position: int, now: float) -> JobState:
    """Return a job of a server that `reorders`, where `now` is that server's `own_now`.

    First ask for the number of jobs, through `count_line`, `sort_line` or `line_up_newcomer`.
    The positions are in the order of service only after `sort_line` or `place_in_line`.
    """
    line = lines.line_at(farm, server)
    job = line.jobs[position]
    return JobState(lines.remaining_in_line(line, position, now), job.service, job.holding_cost)


@inline
def count_line(farm: Farm, server: int) -> int:
    """Count the jobs of a server that `reorders`, for `job_at` to read them in any order."""
    advance(farm, server, farm.job.arrival)
    return lines.line_length(lines.line_at(farm, server))


@inline
def sort_line(farm: Farm, server: int, now: float) -> int:
    """Put the jobs of a server that `reorders` in their order of service, and count them."""
    advance(farm, server, farm.job.arrival)
    line = lines.line_at(farm, server)
    lines.put_in_order(line, farm.extras.spare, now)
    return lines.line_length(line)


@extra((0, 0))
def line_up_newcomer(farm: Farm, server: int, service: float) -> tuple[int, int]:
    """Rank the arriving job at a server. Return how many jobs it cannot preempt, and of how many.

    Those jobs have the first positions. The arriving job is kept in `extras.spare[1]`.
    """
    advance(farm, server, farm.job.arrival)
    now, line, job = own_now(farm, server), lines.line_at(farm, server), farm.extras.spare[1]
    lines.rank_front(line, farm.extras.spare, now)
    describe_newcomer(farm, server, (service, service), 0)
    lines.rank_newcomer(line, job, now)
    job.start, jobs = lines.NOT_STARTED, lines.line_length(line)
    return 0 if lines.can_preempt(line, now) else min(jobs, line.spec.cores), jobs


@inline
def precedes_newcomer(farm: Farm, server: int, position: int) -> bool:
    """Return whether a server's job ranks before the arriving one, after `line_up_newcomer`."""
    return heap.precedes(lines.line_at(farm, server).jobs[position], farm.extras.spare[1])


@extra(0, large=True)
def place_in_line(farm: Farm, server: int, service: float) -> int:
    """Put a server's line in order, and return how many jobs the arriving one would follow."""
    place, jobs = line_up_newcomer(farm, server, service)
    line = lines.line_at(farm, server)
    lines.put_in_order(line, farm.extras.spare, own_now(farm, server))
    while place < jobs and precedes_newcomer(farm, server, place):
        place += 1
    return place


@extra(_NOTHING, large=True)
def _play_out(farm: Farm, server: int, ready_in: float, place: int, as_drawn: bool) -> Impact:
    """Simulate a sorted line until it is empty, with the arriving job at `place` unless NONE."""
    now, line = own_now(farm, server), lines.line_at(farm, server)
    count, cores = lines.line_length(line) + (place != NONE), line.spec.cores
    free_in, carries = farm.extras.free_at[0], farm.extras.free_at[1]
    for core in range(min(cores, count)):
        free_in[core], carries[core] = ready_in, 0.0
    holding = delay = deadline = time_in_system = own_sojourn = attained = 0.0
    done_in, carry, busy_time = ready_in, 0.0, 0.0
    for turn in range(count):
        if turn == place:
            job = farm.extras.spare[1]
            left = job.remaining
        else:
            position = turn - (0 <= place < turn)
            job, left = line.jobs[position], lines.remaining_in_line(line, position, now)
        if lines.shares(line):
            starts_in = ready_in
            lasts = (left - attained) * max((count - turn) / cores, 1.0)
            done_in, carry = kahan_add(line.can_tie, done_in, carry, lasts)
            attained = left
        else:
            first_free = turn if turn < cores else 0
            for core in range(1, cores if turn >= cores else 0):
                if free_in[core] < free_in[first_free]:
                    first_free = core
            starts_in = free_in[first_free]
            done_in, carry = kahan_add(line.can_tie, starts_in, carries[first_free], left)
            free_in[first_free], carries[first_free] = done_in, carry
        leaves_in = time_needed(farm, server, done_in, False, as_drawn)
        holding += job.holding_cost * leaves_in
        time_in_system += leaves_in
        busy_time = max(busy_time, leaves_in)
        own_sojourn = leaves_in if turn == place else own_sojourn
        if has_time_costs(farm):
            start = job.start
            if not lines.has_started(line, job):
                start = line.now + time_needed(farm, server, starts_in, True, as_drawn)
            times = times_of(farm, job, start, line.now + leaves_in)
            delay += delay_cost(farm, times)
            deadline += deadline_cost(farm, times, True)
    return Impact(holding, delay, deadline, time_in_system, busy_time, own_sojourn)

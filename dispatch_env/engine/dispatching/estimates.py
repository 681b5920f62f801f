"""What a dispatcher believes of the jobs at a server, when it goes by their estimates.

A job is believed to have its estimate left, less the service that it has received, and at least 0.
A rule may bring a calibration instead: a table of how much such a job has left on average.

The functions here take the farm itself, and not the dispatcher's stand-in.
"""

import math
from typing import Any

import numpy as np

from dispatch_env.engine.compiling.jit import extra, inline, macro, subroutine
from dispatch_env.engine.compiling.record import Array, unsigned
from dispatch_env.engine.dispatching.status import (
    advance,
    backlog,
    cores,
    holding_rate,
    reorders,
    setup_left,
    speed,
)
from dispatch_env.engine.servers import lines
from dispatch_env.engine.servers.breakdowns import own_now
from dispatch_env.engine.state.farms import Farm
from dispatch_env.engine.state.specs import NONE
from dispatch_env.engine.state.views import ViewState
from dispatch_env.engine.streams.clock import slack_now

# A calibration has a table for each class, and a last one for all. That has a row for each of some
# rising estimates: the estimate; its jobs' mean size over it; and what they have left on average
# after each of some amounts of service. Those last are in units of the mean size, and the amounts
# reach far, since a job that has outrun its estimate may have a heavy tail.
CALIBRATION_ROWS = 24
CALIBRATION_SERVED = np.concatenate([np.arange(4) / 4, 2 ** (np.arange(17) / 2)])
_STEPS = len(CALIBRATION_SERVED)
_WIDTH = 2 + _STEPS


@macro
def state_of(farm: Farm) -> ViewState:
    """Return how the dispatcher of a farm is informed."""
    state: ViewState = farm.information.states[unsigned(farm.job.lane)]
    return state


@subroutine
def calibrated_size(calibration: Array, job_class: int, estimate: float, received: float) -> float:
    """Return the mean work left of a job that has this estimate, and has received so much."""
    classes = len(calibration) // (CALIBRATION_ROWS * _WIDTH) - 1
    low = (job_class if 0 <= job_class < classes else classes) * CALIBRATION_ROWS
    high = low + CALIBRATION_ROWS - 1
    while high - low > 1:
        middle = (low + high) >> 1
        low, high = (middle, high) if calibration[middle * _WIDTH] <= estimate else (low, middle)
    below, above = calibration[low * _WIDTH :], calibration[high * _WIDTH :]
    within = min(max(estimate, below[0]), above[0])
    share = (within - below[0]) / (above[0] - below[0]) if above[0] > below[0] else 0.0
    size = _between(below[0] * below[1], above[0] * above[1], share) * estimate / within
    if not received:
        return size
    served = received / size
    steps = min(4 * served if served < 1 else 4 + 2 * math.log2(served), _STEPS - 1.0)
    step = min(int(steps), _STEPS - 2)
    before = _between(below[2 + step], above[2 + step], share)
    return size * _between(before, _between(below[3 + step], above[3 + step], share), steps - step)


@inline
def _between(first: float, second: float, share: float) -> float:
    return first + share * (second - first)


@inline
def believed_left(farm: Farm, job: Any, received: float) -> float:
    """Return the service time that a job is believed to have left, after receiving so much."""
    calibration = farm.information.calibration
    if len(calibration) and job.job_class != NONE:
        pace: float = job.estimate / job.estimated_service
        return calibrated_size(calibration, job.job_class, job.estimate, received * pace) / pace
    left: float = job.estimated_service - received
    return max(left, 0.0) * (left > slack_now(farm.job))  # without a branch


@inline
def left_in_queue(farm: Farm, server: int, position: int) -> float:
    """Return `believed_left` at an advanced FCFS server of one core. Job 0's includes any setup."""
    job = farm.store.details[unsigned(farm.queues[server].head + position)]
    if position:
        return believed_left(farm, job, 0.0)
    received = own_now(farm, server) - job.begins
    if received < -slack_now(farm.job):  # a plain farm knows of a setup in no other way
        return (setup_left(farm, server) or -received) + believed_left(farm, job, 0.0)
    return believed_left(farm, job, max(received, 0.0))


@inline
def believed_backlog(farm: Farm, server: int) -> float:
    """Return a server's backlog, by the estimates if the dispatcher sees those."""
    if not state_of(farm).shows_estimates:
        return backlog(farm, server)
    advance(farm, server, farm.job.arrival)
    queue, details = farm.queues[server], farm.store.details
    if queue.head == queue.end:
        return 0.0
    if reorders(farm, server):
        return setup_left(farm, server) + _work_in_line(farm, server) / cores(farm, server)
    first, last = details[unsigned(queue.head)], details[unsigned(queue.end - 1)]
    waiting = float(last.estimated_until - first.estimated_until)
    if len(farm.information.calibration):
        waiting = 0.0
        for slot in range(queue.head + 1, queue.end):
            waiting += believed_left(farm, details[unsigned(slot)], 0.0)
    return left_in_queue(farm, server, 0) + waiting


@extra(0.0, large=True)
def _work_in_line(farm: Farm, server: int) -> float:
    line, now, work = lines.line_at(farm, server), own_now(farm, server), 0.0
    for position in range(lines.line_length(line)):
        job = line.jobs[position]
        work += believed_left(farm, job, received_in(line, position, now))
    return work


@inline
def received_in(line: lines.Line, position: int, now: float) -> float:
    """Return the service that a job of a line has received."""
    received = line.jobs[position].service - lines.remaining_in_line(line, position, now)
    return float(received) if received > line.slack else 0.0


@inline
def believed_holding_rate(farm: Farm, server: int) -> float:
    """Return the `holding_rate` of an advanced server, with estimates in any slowdown costs."""
    if not state_of(farm).estimates_holding_costs:
        return holding_rate(farm, server)
    if reorders(farm, server):
        return _holding_rate_in_line(farm, server)
    queue = farm.queues[server]
    return _sum_of_holding_costs(farm.store.details[queue.head : queue.end])


@extra(0.0)
def _holding_rate_in_line(farm: Farm, server: int) -> float:
    line = lines.line_at(farm, server)
    return _sum_of_holding_costs(line.jobs[: lines.line_length(line)])


@subroutine
def _sum_of_holding_costs(jobs: Array) -> float:
    rate = 0.0
    for job in jobs:
        rate += job.estimated_holding_cost
    return rate


@inline
def calibrated_total(farm: Farm, server: int, work: float, jobs: int) -> float:
    """Correct the estimated work of a server's jobs, where only its total is known."""
    pace = speed(farm, server) * cores(farm, server)
    calibration = farm.information.calibration
    typical = max(work * pace / jobs, calibration[-CALIBRATION_ROWS * _WIDTH])
    return jobs * calibrated_size(calibration, NONE, typical, 0.0) / pace

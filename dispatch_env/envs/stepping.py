"""One step of the decision process, for the lanes of a simulation."""

from typing import NamedTuple

import numpy as np

from dispatch_env.engine.compiling.jit import Kernel, extra, inline
from dispatch_env.engine.compiling.record import Array, Record, unsigned
from dispatch_env.engine.costs.accounting import (
    FREE,
    Cost,
    accrue,
    actual_immediate_cost,
    upfront_cost,
)
from dispatch_env.engine.dispatching.admission import admit, has_room
from dispatch_env.engine.dispatching.batches import decisions, jobs_together, next_arrival
from dispatch_env.engine.dispatching.dedicated import (
    Dedicated,
    has_dedicated_streams,
    next_dedicated_job,
)
from dispatch_env.engine.observation.features import observe_all
from dispatch_env.engine.state.farms import Farm, Farms, farm_in, seen_by
from dispatch_env.engine.streams.jobs import JobSource

OUT_OF_RANGE, OUT_OF_MEMORY, UNFINISHED = -1, -2, -3

# The rows of a step's figures: the reward, and then the costs in the order of `Cost`. Plain farms
# have only the first four.
REWARD, _HOLDING, _RUNNING, _DEADLINE, _SWITCHING, _BACKLOG, _BLOCKING = range(7)
PLAIN_FIGURES, FIGURES = 1 + _DEADLINE, 1 + _BLOCKING


class Terms(Record):
    """How steps are rewarded, when episodes end, and which lanes one thread steps."""

    accrued: bool
    standing_cost: float
    max_steps: int
    first_lane: np.uint64  # as an index, it needs no code for counting from the end
    end_lane: np.uint64
    next_lane: np.uint64  # to dispatch in


class Process(NamedTuple):
    """What a step needs besides the farms and their workload."""

    terms: Array
    layout: Array
    shown: Array  # for each lane, the server at each position of its latest observation
    resting: Array  # lanes that sit this step out
    truncated: Array
    dedicated: Dedicated


@Kernel
def step(
    farms: Farms,
    source: JobSource,
    process: Process,
    actions: Array,
    observations: Array,
    figures: Array,
) -> int:
    """Follow one decision in each lane, and fill in the last two arrays and `process.truncated`.

    Returns the number of truncated lanes, or OUT_OF_RANGE having done nothing. If memory ran short,
    it returns OUT_OF_MEMORY, and the same call carries on; or UNFINISHED, and `finish` does.
    """
    is_wrong = False
    for lane in range(len(actions)):  # other threads' too, so that all step or none does
        is_wrong |= (actions[lane] < 0) | (actions[lane] >= process.shown.shape[1])
    if is_wrong:
        return OUT_OF_RANGE
    # Several short passes run faster than one long one, which would run out of registers.
    if not _dispatch(farms, source, process, actions, figures):
        return OUT_OF_MEMORY
    endings = _await_next_jobs(farms, source, process, figures)
    return endings if _finish(farms, source, process, observations, figures) else UNFINISHED


@Kernel
def pass_over(farms: Farms, source: JobSource, process: Process, figures: Array) -> None:
    """Begin a step in which the waiting jobs vanish. `figures` must be 0, and `finish` ends it."""
    _await_next_jobs(farms, source, process, figures)


@Kernel
def finish(
    farms: Farms, source: JobSource, process: Process, observations: Array, figures: Array
) -> bool:
    """Go on with a step that was left unfinished, and return whether there was memory for that."""
    return _finish(farms, source, process, observations, figures)


@inline
def _dispatch(
    farms: Farms, source: JobSource, process: Process, actions: Array, figures: Array
) -> bool:
    """Admit each lane's job, and enter what that costs, as far as memory allows."""
    terms = process.terms[0]
    accrued = terms.accrued
    for lane in range(terms.next_lane, terms.end_lane):
        farm, cost = farm_in(farms, lane), FREE
        if not process.resting[lane]:
            server = unsigned(process.shown[lane, unsigned(actions[lane])])
            if not has_room(farm, server):
                terms.next_lane = lane
                return False
            cost = _admit(farm, server, accrued)
        figures[_HOLDING, lane] = cost.holding
        figures[_RUNNING, lane] = cost.running
        figures[_DEADLINE, lane] = cost.deadline
        _enter_other_kinds(farm, figures, lane, cost)
        if jobs_together(farm) > 1 and not process.resting[lane]:
            _admit_followers(farm, source, accrued, figures)
    terms.next_lane = terms.first_lane
    return True


@extra(None, large=True)
def _admit_followers(farm: Farm, source: JobSource, accrued: bool, figures: Array) -> None:
    """Send the rest of a whole batch after its first job."""
    job = farm.job
    while job.followers:
        next_arrival(farm, source, job.lane)
        _add(figures, job.lane, _admit(farm, job.latest_server, accrued))


@inline
def _admit(farm: Farm, server: int, accrued: bool) -> Cost:
    cost = upfront_cost(farm, server) if accrued else actual_immediate_cost(farm, server)
    admit(farm, server, 0)
    return cost


@inline
def _await_next_jobs(farms: Farms, source: JobSource, process: Process, figures: Array) -> int:
    """Move on to the next arrivals, enter what the wait costs, and count the ended episodes."""
    terms, endings = process.terms[0], 0
    for lane in _lanes(process):
        farm, truncated = farm_in(farms, lane), False
        since = farm.job.arrival
        if not process.resting[lane]:
            truncated = next_arrival(farm, source, lane) or decisions(farm) >= terms.max_steps
        if has_dedicated_streams(farm):
            _put_off_accrual(farm, process, lane, since)
        elif terms.accrued:
            _add(figures, lane, accrue(farm, since))
        figures[_RUNNING, lane] += terms.standing_cost * (farm.job.arrival - since)
        process.truncated[lane] = truncated
        endings += truncated
    return endings


@inline
def _finish(
    farms: Farms, source: JobSource, process: Process, observations: Array, figures: Array
) -> bool:
    if has_dedicated_streams(farms) and not _admit_dedicated(farms, source, process, figures):
        return False
    for lane in _lanes(process):
        usual = figures[_HOLDING, lane] + figures[_RUNNING, lane] + figures[_DEADLINE, lane]
        figures[REWARD, lane] = 0.0 - (usual + _other_kinds(farms, figures, lane))
    observe_all(farms, process.layout[0], process.shown, observations, _lanes(process))
    return True


@extra(None)
def _put_off_accrual(farm: Farm, process: Process, lane: int, since: float) -> None:
    process.dedicated.progress[lane].accrued_until = since


@extra(True, large=True)
def _admit_dedicated(farms: Farms, source: JobSource, process: Process, figures: Array) -> bool:
    """Admit the jobs that come before each lane's next dispatched one, as far as memory allows."""
    accrued, dedicated = process.terms[0].accrued, process.dedicated
    for lane in _lanes(process):
        progress, job = dedicated.progress[lane], dedicated.jobs[lane]
        while True:
            is_due = job.arrival <= farms.jobs[lane].arrival
            farm = seen_by(farms, lane, job if is_due else farms.jobs[lane])
            if accrued:
                _add(figures, lane, accrue(farm, progress.accrued_until))
                progress.accrued_until = farm.job.arrival
            if not is_due:
                break
            if not has_room(farm, progress.server):
                return False
            _add(figures, lane, _admit(farm, progress.server, accrued))
            next_dedicated_job(farms, source, dedicated, lane)
    return True


@inline
def _lanes(process: Process) -> range:
    return range(process.terms[0].first_lane, process.terms[0].end_lane)


@inline
def _add(figures: Array, lane: int, cost: Cost) -> None:
    for row in range(_HOLDING, len(figures)):
        figures[row, lane] += cost[row - _HOLDING]


@extra(None)
def _enter_other_kinds(farm: Farm, figures: Array, lane: int, cost: Cost) -> None:
    figures[_SWITCHING, lane] = cost.switching + 0.0  # which turns −0.0 into 0.0
    figures[_BACKLOG, lane] = cost.backlog + 0.0
    figures[_BLOCKING, lane] = cost.blocking + 0.0


@extra(-0.0)
def _other_kinds(farms: Farms, figures: Array, lane: int) -> float:
    return float(figures[_SWITCHING, lane] + figures[_BACKLOG, lane] + figures[_BLOCKING, lane])

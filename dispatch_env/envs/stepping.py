"""An env's step: it takes the transition in each lane, and counts the costs as rewards."""

from typing import NamedTuple

import numpy as np

from dispatch_env.engine.compiling.jit import Kernel, extra, imperfect, implements, inline, varying
from dispatch_env.engine.compiling.record import Array, Record, unsigned
from dispatch_env.engine.costs.accounting import Cost, accrue, cost_of_joining, upfront_cost
from dispatch_env.engine.costs.impact import Timing
from dispatch_env.engine.dispatching.batches import decisions, jobs_together
from dispatch_env.engine.dispatching.dedicated import Dedicated, Progress, has_dedicated_streams
from dispatch_env.engine.dispatching.reports import has_reports
from dispatch_env.engine.dispatching.status import is_managed, next_open
from dispatch_env.engine.observation.features import observe_all
from dispatch_env.engine.state.farms import Farm, Farms, farm_in
from dispatch_env.engine.streams.jobs import JobSource
from dispatch_env.engine.transition import (
    admit_dedicated,
    count_time,
    dispatch,
    next_arrival,
    on_decision,
    on_power_costs,
    on_time_passing,
    refresh_view,
    scale,
)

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


class _Rewards(NamedTuple):
    """The transition's account for one lane: it adds each cost to that lane's figures."""

    figures: Array
    lane: int
    accrued: bool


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
    it returns OUT_OF_MEMORY, and the same call carries on; or UNFINISHED, and `finish` does. The
    second is also returned when a tick waits for the answer of an autoscaler that is not compiled.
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
    """Go on with a step that was left unfinished, and return whether it is finished now."""
    return _finish(farms, source, process, observations, figures)


@inline
def _dispatch(
    farms: Farms, source: JobSource, process: Process, actions: Array, figures: Array
) -> bool:
    """Send each lane's job to the server that its action stands for, as far as memory allows."""
    terms = process.terms[0]
    accrued = terms.accrued
    for lane in range(terms.next_lane, terms.end_lane):
        farm = farm_in(farms, lane)
        figures[_HOLDING, lane] = figures[_RUNNING, lane] = figures[_DEADLINE, lane] = 0.0
        _clear_other_kinds(farm, figures, lane)
        if not process.resting[lane]:
            server = next_open(farm, unsigned(process.shown[lane, unsigned(actions[lane])]))
            rewards = _Rewards(figures, lane, accrued)
            if not dispatch(farm, source, server, jobs_together(farm), rewards):
                terms.next_lane = lane
                return False
    terms.next_lane = terms.first_lane
    return True


@implements(on_decision, _Rewards)
def _pay_for_decision(rewards: _Rewards, farm: Farm, server: int, timing: Timing) -> int:
    cost = upfront_cost(farm, server) if rewards.accrued else cost_of_joining(farm, server, timing)
    _add(farm, rewards.figures, rewards.lane, cost)
    return 0


@implements(on_time_passing, _Rewards)
def _pay_for_time(rewards: _Rewards, farm: Farm, progress: Progress) -> bool:
    if rewards.accrued:
        _add(farm, rewards.figures, rewards.lane, accrue(farm, progress.accrued_until))
        progress.accrued_until = farm.job.arrival
    return True


@implements(on_power_costs, _Rewards)
def _pay_for_power(rewards: _Rewards, farm: Farm, running: float, switching: float) -> None:
    rewards.figures[_RUNNING, rewards.lane] += running
    rewards.figures[_SWITCHING, rewards.lane] += switching


@inline
def _await_next_jobs(farms: Farms, source: JobSource, process: Process, figures: Array) -> int:
    """Move on to the next arrivals, add what the wait costs, and count the ended episodes."""
    terms, endings = process.terms[0], 0
    for lane in _lanes(process):
        farm, truncated = farm_in(farms, lane), False
        since = farm.job.arrival
        if not process.resting[lane]:
            truncated = next_arrival(farm, source, lane) or decisions(farm) >= terms.max_steps
        if has_dedicated_streams(farm) or is_managed(farm):
            _put_off_accrual(farm, process, lane, since)
        elif has_reports(farm) and not process.resting[lane]:
            _await_with_refresh(farm, process, _Rewards(figures, lane, terms.accrued), since)
        elif terms.accrued and not process.resting[lane]:
            _add(farm, figures, lane, accrue(farm, since))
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
    if is_managed(farms) and not _scale(farms, source, process, figures):
        return False
    for lane in _lanes(process):
        usual = figures[_HOLDING, lane] + figures[_RUNNING, lane] + figures[_DEADLINE, lane]
        figures[REWARD, lane] = 0.0 - (usual + _other_kinds(farms, figures, lane))
    if len(observations):
        observe_all(farms, process.layout[0], process.shown, observations, _lanes(process))
    return True


@imperfect(None)
def _await_with_refresh(farm: Farm, process: Process, rewards: _Rewards, since: float) -> None:
    progress = process.dedicated.progress[rewards.lane]
    progress.accrued_until = since
    refresh_view(farm, process.dedicated, rewards)
    on_time_passing(rewards, farm, progress)


@extra(None)
def _put_off_accrual(farm: Farm, process: Process, lane: int, since: float) -> None:
    process.dedicated.progress[lane].accrued_until = since


@extra(True)
def _admit_dedicated(farms: Farms, source: JobSource, process: Process, figures: Array) -> bool:
    for lane in _lanes(process):
        rewards = _Rewards(figures, lane, process.terms[0].accrued)
        if not admit_dedicated(farms, source, process.dedicated, lane, rewards):
            return False
    return True


@varying(True)
def _scale(farms: Farms, source: JobSource, process: Process, figures: Array) -> bool:
    is_done = True
    for lane in _lanes(process):
        rewards = _Rewards(figures, lane, process.terms[0].accrued)
        if scale(farms, source, process.dedicated, lane, rewards):
            count_time(farm_in(farms, lane), process.dedicated, rewards)
        else:
            is_done = False
    return is_done


@inline
def _lanes(process: Process) -> range:
    return range(process.terms[0].first_lane, process.terms[0].end_lane)


@inline
def _add(farm: Farm, figures: Array, lane: int, cost: Cost) -> None:
    figures[_HOLDING, lane] += cost.holding
    figures[_RUNNING, lane] += cost.running
    figures[_DEADLINE, lane] += cost.deadline
    _add_other_kinds(farm, figures, lane, cost)


@extra(None)
def _add_other_kinds(farm: Farm, figures: Array, lane: int, cost: Cost) -> None:
    figures[_SWITCHING, lane] += cost.switching
    figures[_BACKLOG, lane] += cost.backlog
    figures[_BLOCKING, lane] += cost.blocking


@extra(None)
def _clear_other_kinds(farm: Farm, figures: Array, lane: int) -> None:
    figures[_SWITCHING, lane] = figures[_BACKLOG, lane] = figures[_BLOCKING, lane] = 0.0


@extra(-0.0)
def _other_kinds(farms: Farms, figures: Array, lane: int) -> float:
    return float(figures[_SWITCHING, lane] + figures[_BACKLOG, lane] + figures[_BLOCKING, lane])

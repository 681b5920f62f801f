"""What a job pays for its wait and its sojourn, besides its holding cost."""

from typing import NamedTuple

import numpy as np

from dispatch_env.engine.compiling.jit import extra, inline
from dispatch_env.engine.state.extras import draw_for
from dispatch_env.engine.state.farms import Farm
from dispatch_env.engine.state.storage import Details
from dispatch_env.engine.streams.clock import can_tie, slack
from dispatch_env.engine.streams.jobs import Job

# Even where no events coincide, a wait can equal its limit, as a setup does. It must count as a
# miss although the clock rounds it down.
_ROUNDING = 1 - 2.0**-50
_NO_KEY = np.uint64(0)


class JobTimes(NamedTuple):
    """The times of a job's stay, with what else decides its deadline and delay costs."""

    job_class: int
    key: np.uint64
    arrival: float
    start: float
    departure: float
    deadline: float  # its own limit, if above 0


@inline
def times_of(farm: Farm, job: Job | Details, start: float, departure: float) -> JobTimes:
    """Return the `JobTimes` of a job that starts and leaves at these times."""
    return JobTimes(
        int(job.job_class), _key(farm, job), job.arrival, start, departure, _own_limit(farm, job)
    )


@extra(_NO_KEY)
def _key(farm: Farm, job: Job | Details) -> np.uint64:
    return job.key  # type: ignore[union-attr]  # farms with extras keep `FullDetails`


@extra(0.0)
def _own_limit(farm: Farm, job: Job | Details) -> float:
    return float(job.deadline)  # type: ignore[union-attr]


@inline
def penalty(farm: Farm, deadline: int, key: np.uint64) -> float:
    """Return what it costs if the job with this key misses a deadline."""
    if _is_drawn(farm, deadline):
        return _drawn_penalty(farm, deadline, key)
    return float(farm.deadlines[deadline].cost)


@extra(False)
def _is_drawn(farm: Farm, deadline: int) -> bool:
    return bool(farm.deadlines[deadline].is_random)


@extra(0.0)
def _drawn_penalty(farm: Farm, deadline: int, key: np.uint64) -> float:
    return draw_for(farm.extras, key, farm.extras.features[0].first_penalty + deadline, 0)


@inline
def _reaches(farm: Farm, arrival: float, end: float, limit: float) -> bool:
    if can_tie(farm.job):  # however short a limit is, no wait at all stays below it
        return end - arrival >= limit - min(slack(farm.job, end), limit / 2)
    return end >= (arrival + limit) * _ROUNDING


@inline
def deadline_cost(farm: Farm, times: JobTimes, as_drawn: bool) -> float:
    """Return the cost of the deadlines that a job misses, with its penalties or their means."""
    cost = 0.0
    for index in range(len(farm.deadlines)):
        deadline = farm.deadlines[index]
        end = times.start if deadline.on_wait else times.departure
        limit = times.deadline if times.deadline > 0 and deadline.from_trace else deadline.limit
        missed = _reaches(farm, times.arrival, end, limit)
        price = penalty(farm, index, times.key) if as_drawn else deadline.cost
        cost += price * (missed & (deadline.job_class == times.job_class))
    return cost


@extra(-0.0)  # unlike 0.0, adding it compiles to nothing
def delay_cost(farm: Farm, times: JobTimes) -> float:
    """Return what a job pays for its wait, its squared wait and its squared sojourn time."""
    costs = farm.extras.classes[times.job_class]
    wait, sojourn = times.start - times.arrival, times.departure - times.arrival
    on_wait = (costs.wait_cost + costs.squared_wait_cost * wait) * wait
    return float(on_wait + costs.squared_sojourn_cost * sojourn * sojourn)


@extra(0.0)
def blocking_cost(farm: Farm) -> float:
    """Return what it costs to lose the arriving job."""
    return float(farm.extras.classes[farm.job.job_class].blocking_cost)


@extra(True)
def has_time_costs(farm: Farm) -> bool:
    """Return whether any job may pay a delay cost or a deadline's, besides its holding cost."""
    return bool(farm.extras.features[0].has_time_costs)

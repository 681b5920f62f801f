"""One step of the decision process, for every lane of a simulation."""

from enum import IntEnum
from typing import NamedTuple

from dispatch_env.engine.costs import Cost, accrue, commitment, total
from dispatch_env.engine.farm import admit, has_room
from dispatch_env.engine.jit import Kernel, inline
from dispatch_env.engine.observation import observe, rescale
from dispatch_env.engine.record import Array, Record
from dispatch_env.engine.state import Farm, Farms, farm_in
from dispatch_env.engine.workload import Workload, next_job

OUT_OF_RANGE, OUT_OF_MEMORY = -1, -2
COST_NAMES = tuple(f"{kind}_cost" for kind in Cost._fields)


class Figure(IntEnum):
    """The rows of a step's figures: the reward, and then the costs in the order of `Cost`."""

    REWARD = 0
    HOLDING = 1
    RUNNING = 2
    DEADLINE = 3


class Terms(Record):
    """How steps are rewarded and when episodes end."""

    accrued: bool
    standing_cost: float
    max_steps: int


class Process(NamedTuple):
    """What a step needs besides the farms and their workload."""

    terms: Array
    layout: Array
    shown: Array  # for each lane, the server at each position of its latest observation
    resting: Array  # lanes that sit this step out
    truncated: Array


@Kernel
def step(
    farms: Farms,
    workload: Workload,
    process: Process,
    actions: Array,
    observations: Array,
    figures: Array,
) -> int:
    """Dispatch one job in each lane, and fill in the last two arrays and `process.truncated`.

    Returns the number of truncated lanes; or OUT_OF_RANGE or OUT_OF_MEMORY, having done nothing.
    """
    for lane in range(len(actions)):
        if not 0 <= actions[lane] < len(farms.servers):
            return OUT_OF_RANGE
        if not has_room(farm_in(farms, lane), process.shown[lane, actions[lane]]):
            return OUT_OF_MEMORY
    terms, endings = process.terms[0], 0
    for lane in range(len(actions)):
        farm = farm_in(farms, lane)
        cost, truncated = Cost(0.0, 0.0, 0.0), False
        if not process.resting[lane]:
            cost, wrapped = _dispatch(
                farm, workload, lane, terms, process.shown[lane, actions[lane]]
            )
            truncated = wrapped or farm.job.index >= terms.max_steps
        observe(farm, process.layout[0], process.shown[lane], observations[lane])
        figures[Figure.REWARD.value, lane] = 0.0 - total(cost)
        figures[Figure.HOLDING.value, lane] = cost.holding
        figures[Figure.RUNNING.value, lane] = cost.running
        figures[Figure.DEADLINE.value, lane] = cost.deadline
        process.truncated[lane] = truncated
        endings += truncated
    rescale(process.layout[0], observations)
    return endings


@inline
def _dispatch(
    farm: Farm, workload: Workload, lane: int, terms: Terms, server: int
) -> tuple[Cost, bool]:
    """Admit the job and move on to the next. Return the cost, and whether the trace ended."""
    cost, since = commitment(farm, server), farm.job.arrival
    admit(farm, server, 0)
    wrapped = next_job(workload, lane, farm.job)
    if terms.accrued:
        cost = accrue(farm, since)
    standing = terms.standing_cost * (farm.job.arrival - since)
    return Cost(cost.holding, cost.running + standing, cost.deadline), wrapped

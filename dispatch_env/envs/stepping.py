"""One step of the decision process, for every lane of a simulation."""

from typing import NamedTuple

from dispatch_env.engine.costs import Cost, accrue, commitment, total
from dispatch_env.engine.farm import admit, has_room
from dispatch_env.engine.jit import Kernel, inline
from dispatch_env.engine.observation import observe_all
from dispatch_env.engine.record import Array, Record, unsigned
from dispatch_env.engine.state import Farms, farm_in
from dispatch_env.engine.workload import Workload, next_job

OUT_OF_RANGE, OUT_OF_MEMORY = -1, -2
COST_NAMES = tuple(f"{kind}_cost" for kind in Cost._fields)

# The rows of a step's figures: the reward, and then the costs in the order of `Cost`.
REWARD, _HOLDING, _RUNNING, _DEADLINE = range(4)
FIGURES = 1 + len(COST_NAMES)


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
        if not has_room(farm_in(farms, lane), _server(process, actions, lane)):
            return OUT_OF_MEMORY
    # Several short passes run faster than one long one, which would run out of registers.
    _dispatch(farms, process, actions, figures)
    endings = _await_next_jobs(farms, workload, process, figures)
    for lane in range(len(actions)):
        cost = Cost(figures[_HOLDING, lane], figures[_RUNNING, lane], figures[_DEADLINE, lane])
        figures[REWARD, lane] = 0.0 - total(cost)
    observe_all(farms, process.layout[0], process.shown, observations)
    return endings


@inline
def _dispatch(farms: Farms, process: Process, actions: Array, figures: Array) -> None:
    """Admit each lane's job, and enter what that commits."""
    for lane in range(len(actions)):
        farm, cost = farm_in(farms, lane), Cost(0.0, 0.0, 0.0)
        if not process.resting[lane]:
            server = _server(process, actions, lane)
            cost = commitment(farm, server)
            admit(farm, server, 0)
        _enter(figures, lane, cost)


@inline
def _await_next_jobs(farms: Farms, workload: Workload, process: Process, figures: Array) -> int:
    """Move on to the next arrivals, enter what the wait costs, and count the ended episodes."""
    terms, endings = process.terms[0], 0
    for lane in range(len(farms.jobs)):
        farm, truncated = farm_in(farms, lane), False
        since = farm.job.arrival
        if not process.resting[lane]:
            truncated = next_job(workload, lane, farm.job) or farm.job.index >= terms.max_steps
            if terms.accrued:  # instead of what was committed
                _enter(figures, lane, accrue(farm, since))
        figures[_RUNNING, lane] += terms.standing_cost * (farm.job.arrival - since)
        process.truncated[lane] = truncated
        endings += truncated
    return endings


@inline
def _server(process: Process, actions: Array, lane: int) -> int:
    return unsigned(process.shown[lane, unsigned(actions[lane])])


@inline
def _enter(figures: Array, lane: int, cost: Cost) -> None:
    figures[_HOLDING, lane] = cost.holding
    figures[_RUNNING, lane] = cost.running
    figures[_DEADLINE, lane] = cost.deadline

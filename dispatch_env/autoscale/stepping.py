"""A step of the autoscaling env: a policy dispatches the jobs of one interval, and costs accrue.

A server's costs are brought up to date only when it gets a job and at the end of the interval, so
that the time which a job takes does not grow with the farm.
"""

import math
from typing import NamedTuple

from dispatch_env.engine.compiling.jit import Kernel, implements, inline, subroutine
from dispatch_env.engine.compiling.pointers import refer
from dispatch_env.engine.compiling.record import Array, unsigned
from dispatch_env.engine.costs.accounting import FREE, Cost, accrue_at, upfront_cost
from dispatch_env.engine.costs.impact import Timing
from dispatch_env.engine.dispatching.batches import bound_server
from dispatch_env.engine.dispatching.dedicated import Dedicated, Progress
from dispatch_env.engine.dispatching.status import advance
from dispatch_env.engine.dispatching.views import show_job, view_of
from dispatch_env.engine.rules import RuleData, ask, require_open
from dispatch_env.engine.scaling.ticks import is_tick_due
from dispatch_env.engine.state.farms import Farm, Farms, farm_in
from dispatch_env.engine.state.specs import NONE
from dispatch_env.engine.streams.jobs import JobSource
from dispatch_env.engine.transition import (
    dispatch,
    next_arrival,
    on_decision,
    on_forgetting,
    on_power_costs,
    on_time_passing,
    refresh_view,
    scale,
)

_UNPAID, _PAID = range(2)  # a job's label, which changes once its departure has been paid for


class Process(NamedTuple):
    """What a step needs besides the farms and their jobs.

    Attributes:
        memories: The dispatching rule's memory, a row for each lane.
        chosen: For each lane, the server that was picked when memory ran short, or NONE.
        accrued_until: For each lane and server, up to when its costs have been paid.
        has_ended: Whether each lane's trace has run out.
        costs: The step's costs, with a row for each lane and a column for each kind of `Cost`.
        dedicated: The simulation's, which the transition asks for.
    """

    memories: Array
    chosen: Array
    accrued_until: Array
    has_ended: Array
    costs: Array
    dedicated: Dedicated


class _Accruals(NamedTuple):
    """The transition's account for one lane: its rows of the arrays with these names."""

    costs: Array
    accrued_until: Array


@Kernel
def run_to_next_ticks(
    farms: Farms, source: JobSource, process: Process, rule_address: int, data: RuleData
) -> bool:
    """Run each lane until a tick waits for its answer. Return False if memory ran short first.

    The same call then carries on. A lane whose tick has been given no answer stays where it is.
    """
    for lane in range(len(process.chosen)):
        farm, account = (
            farm_in(farms, lane),
            _Accruals(process.costs[lane], process.accrued_until[lane]),
        )
        own = RuleData(data.parameters, data.table, process.memories[lane])
        question = refer((view_of(farm), own))
        while not is_tick_due(farm) or scale(farms, source, process.dedicated, lane, account):
            refresh_view(farm, process.dedicated, account)
            server, process.chosen[lane] = process.chosen[lane], NONE
            if server == NONE:
                server = bound_server(farm)
            if server == NONE:
                show_job(farm)
                server = ask(rule_address, question, len(farm.servers))
                require_open(farm, server)
            if not dispatch(farm, source, unsigned(server), 1, account):
                process.chosen[lane] = server
                return False
            if next_arrival(farm, source, lane):
                farm.job.arrival, process.has_ended[lane] = math.inf, True
    return True


@implements(on_decision, _Accruals)
def _pay_for_decision(account: _Accruals, farm: Farm, server: int, timing: Timing) -> int:
    _accrue(account, farm, server, upfront_cost(farm, server))
    return _UNPAID


@implements(on_forgetting, _Accruals)
def _pay_for_departed(account: _Accruals, farm: Farm, server: int) -> None:
    _accrue(account, farm, server, FREE)


@implements(on_time_passing, _Accruals)
def _pay_for_time(account: _Accruals, farm: Farm, progress: Progress) -> bool:
    for server in range(len(farm.servers)):
        _accrue(account, farm, server, FREE)
    return True


@implements(on_power_costs, _Accruals)
def _pay_for_power(account: _Accruals, farm: Farm, running: float, switching: float) -> None:
    _add(account.costs, Cost(0.0, running, 0.0, switching, 0.0, 0.0))


@subroutine
def _accrue(account: _Accruals, farm: Farm, server: int, upfront: Cost) -> None:
    """Pay for what a server has cost until now, and for an upfront cost."""
    advance(farm, server, farm.job.arrival)
    queue, details = farm.queues[server], farm.store.details
    first_unpaid = int(queue.head)  # the rule may have advanced the server since it was last paid
    while first_unpaid > queue.first and details[first_unpaid - 1].label != _PAID:
        first_unpaid -= 1
        details[first_unpaid].label = _PAID
    _add(account.costs, accrue_at(farm, server, account.accrued_until[server], first_unpaid, FREE))
    _add(account.costs, upfront)
    account.accrued_until[server] = farm.job.arrival


@inline
def _add(costs: Array, cost: Cost) -> None:
    for kind, amount in enumerate(cost):
        costs[kind] += amount

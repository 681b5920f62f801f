"""Tabulating immediate costs over a grid of states, so that a solver uses the engine's costs."""

import math

import numpy as np

from dispatch_env.engine.compiling.jit import Kernel
from dispatch_env.engine.compiling.record import Array, Record
from dispatch_env.engine.costs.accounting import immediate_cost, total
from dispatch_env.engine.dispatching.status import added_work, backlog
from dispatch_env.engine.state.farms import Farms, build_farms, farm_in
from dispatch_env.scenario.model import Scenario
from dispatch_env.workload import Workload


class JobKind(Record):
    """A kind of job, as one server sees it."""

    job_class: int
    size: float  # with the server's size factor
    holding_cost: float
    may_join: bool  # False for another server's dedicated jobs


def tabulate_costs(
    scenario: Scenario, server: int, kinds: Array, states: Array
) -> tuple[Array, Array]:
    """Return each `JobKind`'s immediate cost in each state of a server, and the state after it.

    A state is a backlog, or minus the time for which the server has been empty.
    """
    costs, afters = np.empty((2, len(kinds), len(states)))
    farms = build_farms(Workload(scenario), lanes=1, details=False)
    _tabulate(farms, server, kinds, states, costs, afters)
    return costs, afters


@Kernel
def _tabulate(
    farms: Farms, server: int, kinds: Array, states: Array, costs: Array, afters: Array
) -> None:
    farm = farm_in(farms, 0)
    for row, kind in enumerate(kinds):
        farm.job.job_class, farm.job.size = kind.job_class, kind.size
        farm.job.holding_cost = kind.holding_cost
        for column, state in enumerate(states):
            farm.queues[server].empty_at = state
            costs[row, column] = total(immediate_cost(farm, server)) if kind.may_join else math.inf
            afters[row, column] = backlog(farm, server) + added_work(farm, server)

"""Lookahead values: what a server is worth if the next job is known to go there, or not to.

Each is the Tutorial's Definition 3, less a constant that no decision changes and the cost if no job
ever came again. They give its Theorems 4 and 5 under FCFS and its Theorem 6 under LCFS, and extend
those to holding costs, setup and energy.
"""

import math
from typing import NamedTuple

from dispatch_baselines.theory.backlog import Value
from dispatch_baselines.theory.feed import Feed
from dispatch_baselines.theory.value_function import ValueFunction
from dispatch_env.engine.compiling.jit import inline
from dispatch_env.engine.compiling.record import Record
from dispatch_env.scenario.amounts import distribution_of


class NextJob(Record):
    """What lookahead knows about the job after this one, if that goes to a given server."""

    arrival_rate: float
    service: float
    squared_service: float
    setup: float
    squared_setup: float
    cost: float  # what it commits in any case,
    cost_per_backlog: float  # for each unit of the backlog that it finds,
    cost_if_empty: float  # for finding none,
    cost_per_setup: float  # and, under LCFS, for each unit of setup that it has to wait for
    stretch: float  # under LCFS, 1 / (1 − ρ)


def next_job(function: ValueFunction) -> dict[str, float]:
    """Return the fields of the `NextJob` for the server that has this value function."""
    scenario, server = function._feed.scenario, function._feed.server
    everything = Feed(scenario, server.model_copy(update={"dedicated_rate": 0.0}))
    rate, stretch = everything.arrival_rate, 1 / (1 - function.load)
    service, squared_service = everything.mean_service, float(everything.rate(2)) / rate
    setup, squared_setup = (distribution_of(server.setup).moment(order) for order in (1, 2))
    holding_cost, for_service = (float(everything.holding_rate(order)) / rate for order in (0, 1))
    classes = zip(scenario.class_shares, scenario.jobs, strict=True)
    wait_cost = sum(share * job.wait_cost for share, job in classes)
    per_wait, per_setup = holding_cost + wait_cost, 0.0
    if server.discipline == "lcfs":  # it waits for setup alone, and later jobs stretch its stay
        per_wait, per_setup = 0.0, holding_cost * stretch + wait_cost if setup else 0.0
        for_service *= stretch
    per_wait += server.backlog_cost * service
    waking = (per_wait + server._busy_rate) * setup + server.backlog_cost * squared_setup / 2
    return {
        "arrival_rate": rate,
        "service": service,
        "squared_service": squared_service,
        "setup": setup,
        "squared_setup": squared_setup,
        "cost": for_service
        + server._busy_rate * service
        + server.backlog_cost * squared_service / 2,
        "cost_per_backlog": per_wait,
        "cost_if_empty": waking + server.switch_cost,
        "cost_per_setup": per_setup,
        "stretch": stretch,
    }


class Remainder(NamedTuple):
    """What is left, U = (u − τ)⁺, of a time u when the next job comes after an exponential τ."""

    empty: float  # P(U = 0)
    mean: float
    mean_square: float


class Lookahead(NamedTuple):
    """A server's lookahead values."""

    spared: float  # if the next job goes elsewhere
    chosen: float  # if it comes here, its own cost included


@inline
def remainder(time: float, arrival_rate: float) -> Remainder:
    """Return P(U = 0) = e^(−λu), E[U] = u − (1 − e^(−λu))/λ and E[U²] = u² − 2E[U]/λ."""
    empty = math.exp(-arrival_rate * time)
    mean = time - (1 - empty) / arrival_rate
    return Remainder(empty, mean, time * time - 2 * mean / arrival_rate)


@inline
def of_backlog(value: Value, found: Remainder, job: NextJob) -> Lookahead:
    """Return the part that depends on the backlog alone, which under FCFS is all."""
    wait = found.mean + job.setup * found.empty
    squared_wait = found.mean_square + job.squared_setup * found.empty
    squared_backlog = squared_wait + 2 * wait * job.service + job.squared_service
    paid = job.cost + job.cost_per_backlog * found.mean + job.cost_if_empty * found.empty
    return Lookahead(
        value.quadratic * found.mean_square + value.linear * found.mean,
        paid + value.quadratic * squared_backlog + value.linear * (wait + job.service),
    )


@inline
def of_lcfs_job(holding_cost: float, done_in: float, job: NextJob) -> Lookahead:
    """Return the part for one job under LCFS, which would leave in `done_in` if no other came."""
    left = remainder(done_in, job.arrival_rate)
    spared = holding_cost * (job.stretch - 1) * left.mean
    return Lookahead(spared, spared + holding_cost * (1 - left.empty) * job.service * job.stretch)


@inline
def of_lcfs_setup(value: Value, setup_left: float, empty: float, job: NextJob) -> Lookahead:
    """Return the part for setup under LCFS. `empty` is the chance that the next job causes one."""
    left = remainder(setup_left, job.arrival_rate)
    spared = value.setup_quadratic * left.mean_square
    paid = job.cost_per_setup * (left.mean + job.setup * empty)
    return Lookahead(spared, spared + paid + value.setup_quadratic * job.squared_setup * empty)

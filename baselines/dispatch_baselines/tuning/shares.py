"""Tuning the shares of the jobs that `rnd-opt` and `sg` give to each group of servers."""

import math

import numpy as np

from dispatch_baselines.common.shares import Within, groups_of
from dispatch_baselines.theory.optimal_splits import optimal_shares
from dispatch_baselines.theory.splits import service_rates
from dispatch_baselines.tuning.parameters import RuleWith, tuned
from dispatch_env import Scenario, Workload
from dispatch_env.engine.api import server_specs
from dispatch_env.scenario.amounts import reaching
from dispatch_env.scenario.distributions import Floats

_TUNED_ONE_BY_ONE = 16
_FIRST_LEAST, _NEGLIGIBLE = 0.02, 1e-3  # odds, beside the largest
_DECIMALS = 3  # and more for many groups, or little slack


def tuned_shares(workload: Workload, within: Within, rule_with: RuleWith) -> Floats:
    """Return the groups' shares at which a rule costs least in simulation.

    The search starts from the best random split for Poisson arrivals, and servers that are alike
    there stay alike. It moves the odds ρ/(1 − ρ) of their loads, so that its steps suit any load
    and overload no server.
    """
    scenario = workload.scenario
    groups, (capacities, dedicated) = groups_of(scenario, within), service_rates(scenario)
    start = np.bincount(groups, optimal_shares(_always_up(scenario)))
    spare = np.bincount(groups, np.maximum(capacities - dedicated, 0)) / scenario.arrival_rate
    if scenario.can_shed_work:  # a server may then be sent more than it can serve
        spare = np.maximum(spare, 2 * start)
    loads, firsts = start / np.where(start > 0, spare, 1), np.unique(groups, return_index=True)[1]
    specs = server_specs(scenario)[firsts]
    _, examples, alike = np.unique(
        np.column_stack([specs["kind"], loads.round(3)]), True, True, axis=0
    )

    decimals = _DECIMALS + math.ceil(math.log10(len(spare) / min(spare.sum() - 1, 1)))

    def shares_at(odds: Floats) -> Floats:
        own = np.where(odds > _NEGLIGIBLE * odds.max(), odds, 0.0)[alike.ravel()]
        if spare[own > 0].sum() <= 1:
            own = odds[alike.ravel()]
        scale = reaching(lambda x: np.asarray(spare @ (1 - 1 / (1 + x * own))), 1.0)
        shares = (spare * (1 - 1 / (1 + scale * own))).round(decimals)
        shares[shares.argmax()] += 1 - shares.sum()
        return np.asarray(shares.round(decimals))

    odds, by_speed = (loads / (1 - loads))[examples], np.log(specs["speed"][examples])
    odds = np.maximum(odds / odds.max(), _FIRST_LEAST)
    directions = list(np.eye(len(odds))[: len(odds) - (len(odds) <= 2)])
    directions *= len(odds) <= _TUNED_ONE_BY_ONE
    if len(odds) > 2 and np.ptp(by_speed):
        directions.insert(0, (by_speed - by_speed.mean()) / np.ptp(by_speed))
    with np.errstate(over="ignore"):
        return shares_at(tuned(workload, lambda x: rule_with(shares_at(x)), odds, directions))


def _always_up(scenario: Scenario) -> Scenario:
    """Return a farm in which slower servers stand in for those that break down."""
    servers = tuple(
        kind.model_copy(update={"speed": kind.speed * kind.availability, "breakdowns": None})
        for kind in scenario.servers
    )
    return scenario.model_copy(update={"servers": servers})

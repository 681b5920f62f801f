"""The billiard sequence of Hordijk and van der Laan, as Konovalov and Razumchik use it."""

import numpy as np

from dispatch_baselines.common.baseline import Design
from dispatch_baselines.common.choice import better, exact_offer, no_offer
from dispatch_baselines.common.shares import (
    Within,
    groups_of,
    overload_at,
    read_shares,
    tuned_shares,
)
from dispatch_baselines.common.specs import Shares, as_list
from dispatch_baselines.common.tuning import tuned_design
from dispatch_baselines.common.turns import (
    is_new,
    latest_in,
    next_in,
    rule_over_groups,
    take_turn,
    turns_taken,
)
from dispatch_env import Workload
from dispatch_env.engine.api import Farm, Rule, RuleData, rule, server_specs, speed
from dispatch_env.information import Needs
from dispatch_env.scenario.distributions import Floats


def sg(workload: Workload, *, p: Shares = (), within: Within = "none") -> Design:
    """A fixed sequence that spreads the shares p=0.3/0.7 or p=balanced evenly. Tuned if not given.

    It takes the least (x + jobs so far) / share, where x is 1 for the fastest servers and else 0.
    """
    scenario = workload.scenario
    groups, speeds = groups_of(scenario, within), server_specs(scenario)["speed"]
    is_fastest = np.bincount(groups, speeds == speeds.max()) > 0

    def with_shares(shares: Floats) -> Rule:
        return rule_over_groups(_choose, groups, np.concatenate([shares, is_fastest]))

    if p:
        shares = read_shares(scenario, p, within)
        overload = overload_at(scenario, within, shares)
        return Design(with_shares(shares), needs=Needs.NOTHING, overload=overload)
    shares = tuned_shares(workload, within, with_shares)
    spec = f"sg:p={as_list(shares, 9)}" + ",within=rr" * (within == "rr")
    return tuned_design(with_shares(shares), spec, Needs.NOTHING)


@rule
def _choose(farm: Farm, data: RuleData) -> int:
    latest, taken = latest_in(data)[0], turns_taken(data)
    shares, offsets = data.table[: len(taken)], data.table[len(taken) :]
    if is_new(farm, latest):
        best = no_offer()
        for group in range(len(taken)):
            if shares[group] > 0:
                score = (offsets[group] + taken[group]) / shares[group]
                best = better(
                    best, exact_offer(score, 0.0, speed(farm, next_in(data, group)), group)
                )
        latest.server = take_turn(data, best.server)
    return int(latest.server)

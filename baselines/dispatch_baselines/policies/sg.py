"""A fixed sequence of servers in which each server's jobs are spread as evenly as possible.

It is the billiard sequence of Hordijk and van der Laan, which Konovalov and Razumchik call SG.
"""

import numpy as np

from dispatch_baselines.common.definition import PolicyDefinition
from dispatch_baselines.common.memory import (
    is_new,
    latest_in,
    next_in,
    round_robin,
    rule_over_groups,
    times_chosen,
)
from dispatch_baselines.common.scores import better, exact_score, worst_score
from dispatch_baselines.common.shares import Within, groups_of, overload_at, read_shares
from dispatch_baselines.common.specs import Shares, as_list
from dispatch_baselines.tuning.parameters import tuned_definition
from dispatch_baselines.tuning.shares import tuned_shares
from dispatch_env import Workload
from dispatch_env.engine.api import Farm, Rule, RuleData, rule, server_specs, speed
from dispatch_env.information import Needs
from dispatch_env.scenario.distributions import Floats


def sg(workload: Workload, *, p: Shares = (), within: Within = "none") -> PolicyDefinition:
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
        return PolicyDefinition(with_shares(shares), needs=Needs.NOTHING, overload=overload)
    shares = tuned_shares(workload, within, with_shares)
    spec = f"sg:p={as_list(shares, 9)}" + ",within=rr" * (within == "rr")
    return tuned_definition(with_shares(shares), spec, Needs.NOTHING)


@rule
def _choose(farm: Farm, data: RuleData) -> int:
    latest, taken = latest_in(data)[0], times_chosen(data)
    shares, offsets = data.table[: len(taken)], data.table[len(taken) :]
    if is_new(farm, latest):
        best = worst_score()
        for group in range(len(taken)):
            if shares[group] > 0:
                due = (offsets[group] + taken[group]) / shares[group]
                best = better(best, exact_score(due, 0.0, speed(farm, next_in(data, group)), group))
        latest.server = round_robin(data, best.server)
    return int(latest.server)

"""The myopic policy."""

from dispatch_baselines.common.baseline import Design
from dispatch_baselines.common.choice import better, no_offer, offer
from dispatch_env import Scenario
from dispatch_env.engine.api import Farm, Rule, RuleData, immediate_cost, rule, total


def myopic(scenario: Scenario) -> Design:
    """The least immediate cost, as if no job ever came again."""
    return Design(Rule(_choose))


@rule
def _choose(farm: Farm, data: RuleData) -> int:
    best = no_offer()
    for server in range(len(farm.servers)):
        best = better(best, offer(farm, server, total(immediate_cost(farm, server))))
    return best.server

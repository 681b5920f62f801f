"""The myopic policy."""

from dispatch_baselines.baseline import Design
from dispatch_baselines.choice import better, no_offer, offer
from dispatch_env import Scenario
from dispatch_env.engine.costs import commitment, total
from dispatch_env.engine.rules import Own, Rule, rule
from dispatch_env.engine.state import Farm


def myopic(scenario: Scenario) -> Design:
    """The least immediate cost, as if no job ever came again."""
    return Design(Rule(_choose))


@rule
def _choose(farm: Farm, own: Own) -> int:
    best = no_offer()
    for server in range(len(farm.servers)):
        best = better(best, offer(farm, server, total(commitment(farm, server))))
    return best.server

"""The myopic policy."""

from dispatch_baselines.parts.baseline import Design
from dispatch_baselines.parts.choice import better, no_offer, offer
from dispatch_env import Scenario
from dispatch_env.engine.layout.state import Farm
from dispatch_env.engine.pricing.costs import commitment, total
from dispatch_env.engine.rules import Own, Rule, rule


def myopic(scenario: Scenario) -> Design:
    """The least immediate cost, as if no job ever came again."""
    return Design(Rule(_choose))


@rule
def _choose(farm: Farm, own: Own) -> int:
    best = no_offer()
    for server in range(len(farm.servers)):
        best = better(best, offer(farm, server, total(commitment(farm, server))))
    return best.server

"""The myopic policy: send each job where it adds the least cost, with no thought for later jobs.

This is the shortest model of a policy: a set-up function, and the rule that it returns.
"""

from dispatch_baselines.common.definition import PolicyDefinition
from dispatch_baselines.common.scores import better, cost_score, worst_score
from dispatch_env import Scenario
from dispatch_env.engine.api import Farm, Rule, RuleData, immediate_cost, is_open, rule, total


def myopic(scenario: Scenario) -> PolicyDefinition:
    """The least immediate cost, as if no job ever came again."""
    return PolicyDefinition(Rule(_choose))


@rule
def _choose(farm: Farm, data: RuleData) -> int:
    """Return the server for `farm.job`. A full one is not skipped: it costs the blocking cost."""
    best = worst_score()
    for server in range(len(farm.servers)):
        if is_open(farm, server):
            best = better(best, cost_score(farm, server, total(immediate_cost(farm, server))))
    return best.server

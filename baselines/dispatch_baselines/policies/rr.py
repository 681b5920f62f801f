"""Round-Robin (RR): send the jobs to the servers in a fixed cycle."""

import numpy as np

from dispatch_baselines.common.definition import PolicyDefinition
from dispatch_baselines.common.shares import overload_at
from dispatch_env import Scenario
from dispatch_env.engine.api import Farm, Rule, RuleData, decisions, rule
from dispatch_env.information import Needs


def rr(scenario: Scenario) -> PolicyDefinition:
    """Round-Robin: each server in turn, from server 0."""
    overload = overload_at(scenario, "none", np.ones(scenario.num_servers))
    return PolicyDefinition(Rule(_choose), needs=Needs.NOTHING, overload=overload)


@rule
def _choose(farm: Farm, data: RuleData) -> int:
    return decisions(farm) % len(farm.servers)

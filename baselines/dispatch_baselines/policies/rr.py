"""Round-Robin."""

import numpy as np

from dispatch_baselines.parts.baseline import Design
from dispatch_baselines.parts.shares import overload_at
from dispatch_env import Scenario
from dispatch_env.engine.dispatching.batches import decisions
from dispatch_env.engine.layout.state import Farm
from dispatch_env.engine.rules import Own, Rule, rule
from dispatch_env.sight import Needs


def rr(scenario: Scenario) -> Design:
    """Round-Robin: each server in turn, from server 0."""
    overload = overload_at(scenario, "none", np.ones(scenario.num_servers))
    return Design(Rule(_choose), needs=Needs.NOTHING, overload=overload)


@rule
def _choose(farm: Farm, own: Own) -> int:
    return decisions(farm) % len(farm.servers)

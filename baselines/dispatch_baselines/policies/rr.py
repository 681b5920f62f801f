"""Round-Robin (RR): send the jobs to the servers in a fixed cycle."""

import numpy as np

from dispatch_baselines.common.definition import PolicyDefinition
from dispatch_baselines.common.memory import LATEST_WORDS, is_new, latest_in
from dispatch_baselines.common.shares import overload_at
from dispatch_env import Scenario
from dispatch_env.engine.api import Farm, Rule, RuleData, decisions, next_open, rule
from dispatch_env.information import Needs


def rr(scenario: Scenario) -> PolicyDefinition:
    """Round-Robin: each server in turn, from server 0."""
    if scenario.num_managed:
        in_turn = Rule(_choose_among_open, memory_size=LATEST_WORDS, remembers=True)
        return PolicyDefinition(in_turn, needs=Needs.NOTHING)
    overload = overload_at(scenario, "none", np.ones(scenario.num_servers))
    return PolicyDefinition(Rule(_choose), needs=Needs.NOTHING, overload=overload)


@rule
def _choose(farm: Farm, data: RuleData) -> int:
    return decisions(farm) % len(farm.servers)


@rule
def _choose_among_open(farm: Farm, data: RuleData) -> int:
    latest = latest_in(data)[0]
    if is_new(farm, latest) and decisions(farm):
        latest.server = next_open(farm, (latest.server + 1) % len(farm.servers))
    return int(latest.server)

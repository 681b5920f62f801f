"""Join-idle-queue, with one dispatcher that all idle servers report to."""

from dispatch_baselines.common.definition import PolicyDefinition
from dispatch_baselines.common.managed import or_any_open
from dispatch_env import Scenario
from dispatch_env.engine.api import (
    Farm,
    Rule,
    RuleData,
    coin,
    has_idle_core,
    is_open,
    nth_uniform,
    rule,
)
from dispatch_env.information import Needs

_TRIES = 64


def jiq(scenario: Scenario) -> PolicyDefinition:
    """Join-idle-queue: a random idle server, or else any. Beside a query it is a reference."""
    return PolicyDefinition(Rule(_choose), needs=Needs.QUEUES, lifts_query=True)


@rule
def _choose(farm: Farm, data: RuleData) -> int:
    """Try servers at random, which soon finds an idle one unless there are hardly any."""
    servers, key = len(farm.servers), farm.job.key
    for turn in range(min(servers, _TRIES)):
        server = int(servers * nth_uniform(key, turn))
        if is_open(farm, server) and has_idle_core(farm, server):
            return server
    chosen, idle = or_any_open(farm, int(servers * coin(farm.job))), 0
    for server in range(servers):
        if is_open(farm, server) and has_idle_core(farm, server):
            idle += 1
            chosen = server if idle * nth_uniform(key, _TRIES + idle) < 1 else chosen
    return chosen

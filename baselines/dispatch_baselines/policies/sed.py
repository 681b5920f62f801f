"""Shortest expected delay (SED): like JSQ, but a job in a fast server's queue counts for less."""

from typing import Unpack

from dispatch_baselines.common.definition import PolicyDefinition
from dispatch_baselines.common.scores import better, query_score, size_blind_score, worst_score
from dispatch_baselines.power_of_d.queries import QueryOptions, among_queried, queried
from dispatch_env import Scenario
from dispatch_env.engine.api import (
    Farm,
    Rule,
    RuleData,
    cores,
    in_reach,
    inline,
    is_available,
    queue_length,
    rule,
    speed,
)
from dispatch_env.information import Needs


def sed(scenario: Scenario, **query: Unpack[QueryOptions]) -> PolicyDefinition:
    """Shortest expected delay: the least (jobs + 1) / speed, of all or of d=2 servers."""
    if query:
        return among_queried(scenario, query, "sed:", _choose_queried, Needs.NOTHING)
    return PolicyDefinition(Rule(_choose), needs=Needs.QUEUES)


@inline
def _delay(farm: Farm, server: int) -> float:
    return max((queue_length(farm, server) + 1) / cores(farm, server), 1.0) / speed(farm, server)


@rule
def _choose(farm: Farm, data: RuleData) -> int:
    """Return the best of all servers that may take the job, and have room for it."""
    best = worst_score()
    for server in in_reach(farm):
        if is_available(farm, server):
            best = better(best, size_blind_score(farm, server, _delay(farm, server)))
    return best.server


@rule
def _choose_queried(farm: Farm, data: RuleData) -> int:
    """Return the best of the queried servers. Their scores name positions in the query."""
    servers, best = queried(farm, data), worst_score()
    for position, server in enumerate(servers):
        if is_available(farm, server):
            best = better(best, query_score(position, _delay(farm, server)))
    return int(servers[best.server])

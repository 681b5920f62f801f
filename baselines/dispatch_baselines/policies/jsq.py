"""Join the shortest queue (JSQ): send each job to the server with the fewest jobs.

This is the model of a policy that needs less than backlogs. It says so with `needs`, and therefore
also runs where the dispatcher sees only counts. With options such as "jsq:d=2" it is a power-of-d
policy, which asks only a few servers about each job.
"""

from typing import Unpack

from dispatch_baselines.common.definition import PolicyDefinition
from dispatch_baselines.common.scores import better, query_score, size_blind_score, worst_score
from dispatch_baselines.power_of_d.queries import QueryOptions, among_queried, queried
from dispatch_env import Scenario
from dispatch_env.engine.api import Farm, Rule, RuleData, in_reach, is_available, queue_length, rule
from dispatch_env.information import Needs


def jsq(scenario: Scenario, **query: Unpack[QueryOptions]) -> PolicyDefinition:
    """Join the shortest queue, of all or of d=2 servers. The job in service counts."""
    if query:
        return among_queried(scenario, query, "jsq:", _choose_queried, Needs.NOTHING)
    return PolicyDefinition(Rule(_choose), needs=Needs.QUEUES)


@rule
def _choose(farm: Farm, data: RuleData) -> int:
    """Return the best of all servers that may take the job, and have room for it."""
    best = worst_score()
    for server in in_reach(farm):
        if is_available(farm, server):
            best = better(best, size_blind_score(farm, server, float(queue_length(farm, server))))
    return best.server


@rule
def _choose_queried(farm: Farm, data: RuleData) -> int:
    """Return the best of the queried servers. Their scores name positions in the query."""
    servers, best = queried(farm, data), worst_score()
    for position, server in enumerate(servers):
        if is_available(farm, server):
            best = better(best, query_score(position, float(queue_length(farm, server))))
    return int(servers[best.server])

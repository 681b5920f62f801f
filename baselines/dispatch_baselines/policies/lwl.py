"""Least work left (LWL): send each job to the server with the least backlog.

This is the model of a policy with an option. `beta` is a keyword argument of the set-up function,
so the spec "lwl:beta=0.5" sets it. It goes to the rule in an array, which `section` gives back.
"""

from typing import Unpack

import numpy as np

from dispatch_baselines.common.definition import PolicyDefinition
from dispatch_baselines.common.scores import (
    as_time,
    backlog_score,
    better,
    exact_score,
    for_ties,
    worst_score,
)
from dispatch_baselines.power_of_d.queries import QueryOptions, among_queried, queried
from dispatch_env import Scenario
from dispatch_env.engine.api import (
    Farm,
    Rule,
    RuleData,
    backlog,
    in_reach,
    inline,
    is_available,
    is_managed,
    rule,
    section,
    service_time,
)
from dispatch_env.information import Needs


def lwl(scenario: Scenario, *, beta: float = 0, **query: Unpack[QueryOptions]) -> PolicyDefinition:
    """Least work left, of all or of d=2 servers: the least backlog + beta=0 × service time.

    With beta=1 a job goes where it would leave first under FCFS. The option is from Hyytiä,
    Penttinen, Aalto and Virtamo, "Dispatching Problem with Fixed Size Jobs and Processor Sharing
    Discipline".
    """
    settings = np.array([beta], np.float64)
    if query:
        name = f"lwl:beta={beta!r}," if beta else "lwl:"
        return among_queried(scenario, query, name, _choose_queried, Needs.SIZES, settings)
    return PolicyDefinition(Rule(_choose, (settings,)))


@inline
def _own_time(farm: Farm, server: int, beta: float) -> float:
    return beta * service_time(farm, server) if beta else -0.0  # spares a division


@rule
def _choose(farm: Farm, data: RuleData) -> int:
    """Return the best of all servers that may take the job, and have room for it."""
    beta, best = section(data, 0, np.float64)[0], worst_score()
    for server in in_reach(farm):
        if is_available(farm, server):
            best = better(best, backlog_score(farm, server, _own_time(farm, server, beta)))
            # None can beat an empty one of the fastest. Managed servers take longer to look at.
            if is_managed(farm) and not best.value and farm.servers[best.server].is_fastest:
                break
    return best.server


@rule
def _choose_queried(farm: Farm, data: RuleData) -> int:
    """Return the best of the queried servers. The query is section 0, so `beta` is section 1."""
    beta, servers, best = section(data, 1, np.float64)[0], queried(farm, data), worst_score()
    for position, server in enumerate(servers):
        if is_available(farm, server):
            work = backlog(farm, server)
            tie = 0.0 if work else for_ties(farm, server, work)
            score = exact_score(work + _own_time(farm, server, beta), tie, 0.0, position)
            best = better(best, as_time(farm, score))
    return int(servers[best.server])

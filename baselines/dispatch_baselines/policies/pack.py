"""Index packing, after Gandhi, Harchol-Balter, Raghunathan and Kozuch, "AutoScale"."""

from typing import Literal

import numpy as np

from dispatch_baselines.common.definition import PolicyDefinition
from dispatch_baselines.common.scores import better, size_blind_score, worst_score
from dispatch_env import InputError, Scenario
from dispatch_env.engine.api import (
    UNLIMITED,
    Farm,
    Rule,
    RuleData,
    is_available,
    queue_length,
    rule,
    section,
)
from dispatch_env.information import Needs


def pack(scenario: Scenario, *, limit: int | Literal["best"] = "best") -> PolicyDefinition:
    """The first server with fewer than limit=3 jobs, else the shortest queue. Tuned if not given.

    The last servers then get no jobs for long stretches, and so can time out and switch off.
    """
    assert isinstance(limit, int)  # "best" has been tuned by now
    if not limit:
        raise InputError("with limit=0 it is jsq. Use that, or a limit of 1 or more.")
    settings = np.array([min(limit, UNLIMITED)], np.int64)
    return PolicyDefinition(Rule(_choose, (settings,)), needs=Needs.QUEUES)


@rule
def _choose(farm: Farm, data: RuleData) -> int:
    limit, shortest = section(data, 0, np.int64)[0], worst_score()
    for server in range(len(farm.servers)):
        if is_available(farm, server):
            jobs = queue_length(farm, server)
            if jobs < limit:
                return server
            shortest = better(shortest, size_blind_score(farm, server, float(jobs)))
    return shortest.server

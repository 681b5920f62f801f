"""Dead-k keeps the first k servers free of jobs that would miss a deadline there.

It is described by Hyytiä, Righter, Bilenne and Wu, "Dispatching fixed-sized jobs with multiple
deadlines to parallel heterogeneous servers".
"""

from typing import Literal

import numpy as np

from dispatch_baselines.common.definition import PolicyDefinition
from dispatch_baselines.common.scores import backlog_score, better, worst_score
from dispatch_env import InputError, NotApplicableError, Scenario
from dispatch_env.engine.api import (
    Farm,
    Rule,
    RuleData,
    immediate_cost,
    is_available,
    rule,
    section,
)


def dead(scenario: Scenario, *, k: int | Literal["best"] = 1) -> PolicyDefinition:
    """Least work left, but the first k=1 servers take no job that would cause a missed deadline."""
    assert isinstance(k, int)  # "best" has been tuned by now
    if not any(job.deadlines for job in scenario.jobs):
        raise NotApplicableError("it needs deadlines, and without any it is lwl. Use that.")
    if k >= scenario.num_servers:
        error = NotApplicableError if scenario.num_servers == 1 else InputError
        raise error(f"k must be below {scenario.num_servers}, to leave a server for the late jobs.")
    return PolicyDefinition(Rule(_choose, (np.array([k], np.int64),)))


@rule
def _choose(farm: Farm, data: RuleData) -> int:
    protected, best = section(data, 0, np.int64)[0], worst_score()
    for server in range(len(farm.servers)):
        is_late = server < protected and immediate_cost(farm, server).deadline > 0
        if not is_late and is_available(farm, server):
            best = better(best, backlog_score(farm, server, 0.0))
    return best.server

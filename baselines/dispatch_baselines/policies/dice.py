"""Dice keeps the backlogs unequal, so that short jobs find a short one."""

import numpy as np

from dispatch_baselines.common.definition import PolicyDefinition
from dispatch_baselines.common.ranking import rank_servers, server_at, threshold_scale
from dispatch_baselines.common.specs import Numbers, as_list
from dispatch_baselines.theory.splits import cuts_at
from dispatch_baselines.tuning.parameters import tuned, tuned_definition
from dispatch_env import InputError, Workload
from dispatch_env.engine.api import (
    Farm,
    Rule,
    RuleData,
    backlog,
    is_longer,
    rule,
    service_time,
    tolerance,
)
from dispatch_env.information import Needs, require
from dispatch_env.scenario.distributions import Floats

_TUNED_ONE_BY_ONE = 4


def dice(workload: Workload, *, thresholds: Numbers = ()) -> PolicyDefinition:
    """By rising backlog, the first server that stays under its thresholds=2/5. Tuned if not given.

    A job goes to the i-th if its backlog plus the job's service time is below the i-th threshold,
    and to the last if no other takes it. This is after Hyytiä and Righter.
    """
    scenario = workload.scenario
    count = scenario.num_servers - 1

    def with_thresholds(values: Floats) -> Rule:
        return Rule(_choose, table=values, memory_size=scenario.num_servers)

    if thresholds or not count:
        if len(thresholds) not in (count, min(count, 1)):
            raise InputError(
                f"thresholds needs one time for all, or {count} with a / between them: one for "
                f"each server but the last. It has {len(thresholds)}."
            )
        return PolicyDefinition(with_thresholds(np.resize(thresholds, count)))
    require("it", Needs.BACKLOGS, scenario)
    cuts = cuts_at(scenario, np.arange(1, count + 1) / (count + 1))
    start = 1.5 * threshold_scale(scenario, [cut.size for cut in cuts])
    together = [np.ones(count), np.linspace(-1, 1, count)][: min(count, 2)]
    apart = list(np.eye(count)) if 1 < count <= _TUNED_ONE_BY_ONE else []
    best = tuned(workload, with_thresholds, start, together + apart)
    return tuned_definition(with_thresholds(best), f"dice:thresholds={as_list(best)}")


@rule
def _choose(farm: Farm, data: RuleData) -> int:
    last = rank_servers(farm, data.memory) - 1
    for rank in range(last):
        server = server_at(data.memory, rank)
        after = backlog(farm, server) + service_time(farm, server)
        if is_longer(data.table[rank], after, tolerance(farm.job, 0.0), False):
            return server
    return server_at(data.memory, last)

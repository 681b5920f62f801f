"""First policy iteration (FPI) over a value function that the user wrote. See `fpi_policy`."""

import functools
from collections.abc import Callable

import numpy as np

from dispatch_baselines.common.definition import PolicyDefinition
from dispatch_baselines.common.scores import better, cost_score, worst_score
from dispatch_env import Scenario, view
from dispatch_env.engine.api import (
    Array,
    Chooser,
    Farm,
    Rule,
    RuleData,
    immediate_cost,
    is_full,
    njit,
    place_in_line,
    queue_length,
    reorders,
    service_time,
    setup_left,
    setup_time,
    total,
    users_rule,
)
from dispatch_env.information import Needs, require
from dispatch_env.user_rules.compilation import check_compiles
from dispatch_env.user_rules.snapshot import Snapshot

OwnValue = Callable[[int, Array], float]


def fpi_by(scenario: Scenario, value: OwnValue, paid_on_arrival: bool) -> PolicyDefinition:
    """Return the policy that takes the least rise in a value function. See `fpi_policy`."""
    require("a value function of remaining times", Needs.BACKLOGS, scenario)
    chosen = Rule(_rule_for(Snapshot(value), paid_on_arrival))
    check_compiles(f"the value function {value.__name__}", chosen, scenario)
    return PolicyDefinition(chosen)


@functools.lru_cache(maxsize=64)
def _rule_for(value: Snapshot, paid_on_arrival: bool) -> Chooser:
    inner = value.compiled()

    def choose(farm: Farm, data: RuleData) -> int:
        best = worst_score()
        for server in range(len(farm.servers)):
            cost = (
                total(immediate_cost(farm, server))
                if paid_on_arrival or is_full(farm, server)
                else 0.0
            )
            if not is_full(farm, server):
                before, after = _states(farm, server)
                cost += inner(server, after) - inner(server, before)
            if not np.isfinite(cost):
                raise ValueError("the value function returned a number that is not finite")
            best = better(best, cost_score(farm, server, cost))
        return best.server

    return users_rule(choose, _rule_for, value, paid_on_arrival)


@njit  # it allocates, unlike the engine
def _states(farm: Farm, server: int) -> tuple[Array, Array]:
    """Return a server's remaining times in the order of service, without and with the new job."""
    jobs, service = queue_length(farm, server), service_time(farm, server)
    before = np.array([view.remaining(farm, server, position) for position in range(jobs)])
    place = place_in_line(farm, server, service) if reorders(farm, server) else jobs
    after = np.concatenate((before[:place], np.array([service]), before[place:]))
    after[0] += setup_time(farm, server)
    if place == 0 and jobs:  # what is left of the setup now comes before the new job
        after[0] += setup_left(farm, server)
        after[1] -= setup_left(farm, server)
    return before, after

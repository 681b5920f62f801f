"""Lookahead: choose a server for this job and, tentatively, for the next job too.

It supposes that the base policy sends all jobs after those two. The tentative choice is the second
action, and `improvement` has a rule for each kind of it.
"""

import math
from collections.abc import Iterator
from typing import Literal, Unpack

from dispatch_baselines.common.definition import PolicyDefinition
from dispatch_baselines.improvement.base_values import BaseValues
from dispatch_baselines.improvement.dynamic_lookahead import dynamic_lookahead
from dispatch_baselines.improvement.lwl_lookahead import lwl_lookahead
from dispatch_baselines.improvement.static_lookahead import static_lookahead
from dispatch_baselines.policies.static import BaseOptions, define_base
from dispatch_baselines.theory.queues import sees_work_at
from dispatch_env import NotApplicableError, Scenario
from dispatch_env.information import Needs, require
from dispatch_env.scenario.amounts import is_random

Second = Literal["static", "lwl", "myopic", "fpi"]


def lookahead(
    scenario: Scenario,
    *,
    switch: bool = False,
    second: Second = "static",
    **base: Unpack[BaseOptions],
) -> PolicyDefinition:
    """Like fpi, but it also plans for the next job. second=lwl, myopic or fpi lets it react."""
    _check_applies(scenario, second)  # first, since a base can be slow to find
    return lookahead_on(scenario, define_base(scenario, base), switch, second)


def lookahead_on(
    scenario: Scenario, base: PolicyDefinition, switch: bool, second: Second
) -> PolicyDefinition:
    """Return lookahead on a static policy."""
    _check_applies(scenario, second)
    values = BaseValues(scenario, base)
    if second == "static":
        rule = static_lookahead(values, switch)
    elif switch:
        raise NotApplicableError("it cannot renumber with a dynamic second action. Drop one.")
    elif second == "lwl":
        rule = lwl_lookahead(values)
    else:
        rule = dynamic_lookahead(values, myopic=second == "myopic")
    notes = (f"approximate: {reason}" for reason in _approximations(scenario, second))
    return values.definition(rule, *notes)


def _approximations(scenario: Scenario, second: Second) -> Iterator[str]:
    """Yield where it is approximate although its value functions may be exact."""
    if scenario.dedicated_rate:
        yield "it ignores dedicated jobs that come before the next one."
    if any(is_random(server.setup) for server in scenario.each_server):
        yield "it takes a setup that has begun to last as long as expected."
    if second in ("myopic", "fpi"):
        yield "a few dozen arrival times and sizes stand in for the next job."
    counted = [
        s for s in scenario.servers if s.cores > 1 or s.capacity or not sees_work_at(scenario, s)
    ]
    sized = {server.discipline for server in scenario.servers if server not in counted}
    holding_costs = {job.holding_cost for job in scenario.jobs}
    if (names := sorted(sized & {"ps", "srpt", "sptp"})) and holding_costs != {0}:
        yield (
            f"under {' and '.join(map(str.upper, names))}, two points stand in for "
            "the service that a job gets before the next one comes."
        )
    if len(counted) < len(scenario.servers) and math.isinf(scenario.size_moment(2)):
        yield "the sizes have an infinite variance, so it rules out the longest millionth as next."
    if counted and second == "lwl":
        yield "it takes lwl to ignore capacities, and all cores to be busy until a server is empty."
    differ = len(holding_costs) > 1 or any(map(is_random, holding_costs))
    if differ and any(s.discipline == "lcfs" and s.cores == 1 and not s.capacity for s in counted):
        yield "with counts under LCFS, it takes all jobs to be equally likely to leave first."


def _check_applies(scenario: Scenario, second: Second) -> None:
    require("it", Needs.QUEUES, scenario)
    if second != "static":
        require(f"second={second}", Needs.BACKLOGS, scenario)
    for server in scenario.servers if second in ("myopic", "fpi") else ():
        uncovered = {
            server.discipline.upper(): server.discipline != "fcfs",
            "several cores": server.cores > 1,
            "a capacity": server.capacity,
            "size factors": server.size_factor != 1,
        }
        for feature in filter(uncovered.get, uncovered):
            raise NotApplicableError(
                f"second={second} does not cover {feature}. Use second=lwl, or leave second out."
            )

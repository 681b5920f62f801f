"""Lookahead: decide this job and, tentatively, the next; then the base policy takes over."""

from dataclasses import replace
from typing import Literal, Unpack

from dispatch_baselines.parts.baseline import Design
from dispatch_baselines.parts.improvement import BaseValues
from dispatch_baselines.policies.bases import BaseOptions, base_design
from dispatch_baselines.policies.dynamic_lookahead import dynamic_lookahead
from dispatch_baselines.policies.static_lookahead import static_lookahead
from dispatch_env import NotApplicableError, Scenario
from dispatch_env.scenario.amounts import is_random
from dispatch_env.sight import Needs, require

Second = Literal["static", "myopic", "fpi"]


def lookahead(
    scenario: Scenario,
    *,
    switch: bool = False,
    second: Second = "static",
    **base: Unpack[BaseOptions],
) -> Design:
    """Like fpi, but it also plans for the next job. second=myopic or fpi lets that one react."""
    _check_applies(scenario, second)  # first, since a base can be slow to find
    return lookahead_on(scenario, base_design(scenario, base), switch, second)


def lookahead_on(scenario: Scenario, base: Design, switch: bool, second: Second) -> Design:
    """Return lookahead on a static policy."""
    _check_applies(scenario, second)
    values = BaseValues.of(scenario, base)
    if second == "static":
        design = values.design(static_lookahead(values, switch))
    elif switch:
        raise NotApplicableError("it cannot renumber with a dynamic second action. Drop one.")
    else:
        design = values.design(dynamic_lookahead(values, myopic=second == "myopic"))
    notes = list(design.notes)
    if scenario.dedicated_rate:
        notes.append("approximate: it ignores dedicated jobs that come before the next one.")
    if any(is_random(server.setup) for server in scenario._each_server):
        notes.append("approximate: it takes a setup that has begun to last as long as expected.")
    return replace(design, notes=tuple(notes))


def _check_applies(scenario: Scenario, second: Second) -> None:
    require("it", Needs.BACKLOGS, scenario)
    disciplines = ("fcfs", "lcfs") if second == "static" else ("fcfs",)
    for server in scenario.servers:
        uncovered = {
            server.discipline.upper(): server.discipline not in disciplines,
            "several cores": server.cores > 1,
            "a capacity": server.capacity,
            "an idle timeout": server.idle_timeout and second != "static",
            "size factors": server.size_factor != 1 and second != "static",
        }
        for feature in filter(uncovered.get, uncovered):
            how = "" if second == "static" else " with a dynamic second action"
            raise NotApplicableError(f"its theory does not cover {feature}{how}. Use fpi.")

"""First policy iteration (FPI): one step of policy improvement on a static base policy.

Each job goes to the server with the least admission cost. That is all that the job adds to present
and future costs, if the base policy sends all later jobs.
"""

from typing import Unpack

from dispatch_baselines.common.definition import PolicyDefinition
from dispatch_baselines.common.managed import refuse_if_managed
from dispatch_baselines.common.scores import Score, better, cost_score, observed_score, worst_score
from dispatch_baselines.improvement import renumbering
from dispatch_baselines.improvement.admission import admission_cost
from dispatch_baselines.improvement.base_values import BaseValues, members_in, values_in
from dispatch_baselines.policies.static import BaseOptions, define_base
from dispatch_baselines.theory.backlog import relative_value
from dispatch_env import Scenario
from dispatch_env.engine.api import (
    Farm,
    Rule,
    RuleData,
    added_work,
    backlog,
    immediate_cost,
    inline,
    is_open,
    rule,
    total,
)
from dispatch_env.information import Needs, require


def fpi(
    scenario: Scenario, *, switch: bool = False, **base: Unpack[BaseOptions]
) -> PolicyDefinition:
    """First policy iteration on any static base=. switch=true renumbers identical servers."""
    require("it", Needs.QUEUES, scenario)  # first, since a base can be slow to find
    if switch:
        refuse_if_managed(scenario, "switch=true")
    return fpi_on(scenario, define_base(scenario, base), switch)


def fpi_on(scenario: Scenario, base: PolicyDefinition, switch: bool) -> PolicyDefinition:
    """Return the FPI policy of a static one."""
    values = BaseValues(scenario, base)
    if not (switch and values.can_renumber()):
        return values.definition(values.rule(_plain))
    if values.are_ordered:
        return values.definition(values.rule(_renumbered_by_sorting, values.largest_group))
    memory_size = renumbering.memory_size(values.largest_group)
    return values.definition(values.rule(_renumbered, memory_size))


def fpi_with_costs(values: BaseValues) -> Rule:
    """Return a rule that leaves each server's admission cost in its memory, and takes the least."""
    return values.rule(_with_costs, values.scenario.num_servers)


@rule
def _with_costs(farm: Farm, data: RuleData) -> int:
    values, best = values_in(data), 0
    for server in range(len(values)):
        data.memory[server] = admission_cost(farm, server, values[server], data.table)
        best = server if data.memory[server] < data.memory[best] else best
    return best


@inline
def _admission(farm: Farm, server: int, rise_in_value: float) -> Score:
    """Return the score of the admission cost: the immediate cost, plus the rise in value."""
    return cost_score(farm, server, total(immediate_cost(farm, server)) + rise_in_value)


@rule
def _plain(farm: Farm, data: RuleData) -> int:
    values, best = values_in(data), worst_score()
    for server in range(len(values)):
        if is_open(farm, server):
            cost = admission_cost(farm, server, values[server], data.table)
            best = better(best, observed_score(farm, server, cost))
    return best.server


@rule
def _renumbered(farm: Farm, data: RuleData) -> int:
    values, members, best = values_in(data), members_in(data), worst_score()
    start = 0
    while start < len(members):
        group = members[start : members[start].group_end]
        size = len(group)
        costs = renumbering.costs_in(data.memory, size)
        for index in range(size):  # rows from `size` on have the job added
            before = backlog(farm, group[index].server)
            after = before + added_work(farm, group[index].server)
            for role in range(size):
                value = values[group[role].server]
                costs[index * size + role] = relative_value(value, data.table, before)
                costs[(size + index) * size + role] = relative_value(value, data.table, after)
        without = renumbering.solution_in(data.memory, size, 0)
        with_job = renumbering.solution_in(data.memory, size, 1)
        present = renumbering.solve(costs, without)
        for index in range(size):
            rise = renumbering.revise(costs, without, with_job, index, size + index) - present
            best = better(best, _admission(farm, group[index].server, rise))
        start += size
    return best.server


@rule
def _renumbered_by_sorting(farm: Farm, data: RuleData) -> int:
    """Where value functions are ordered, the steepest goes to the smallest backlog, and so on."""
    values, members, best = values_in(data), members_in(data), worst_score()
    start = 0
    while start < len(members):
        group = members[start : members[start].group_end]
        ranked = data.memory[: len(group)]
        for index in range(len(group)):
            rank, amount = index, backlog(farm, group[index].server)
            while rank > 0 and ranked[rank - 1] > amount:
                ranked[rank] = ranked[rank - 1]
                rank -= 1
            ranked[rank] = amount
        for member in group:
            before = backlog(farm, member.server)
            after, rise = before + added_work(farm, member.server), 0.0
            for rank in range(len(group)):  # those that it overtakes each move down one rank
                if before <= ranked[rank] < after:
                    new = after if rank + 1 == len(group) else min(ranked[rank + 1], after)
                    value = values[group[rank].server]
                    rise += relative_value(value, data.table, new)
                    rise -= relative_value(value, data.table, ranked[rank])
            best = better(best, _admission(farm, member.server, rise))
        start += len(group)
    return best.server

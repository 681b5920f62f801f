"""Running a policy on some of a farm's servers, in any order.

The policy is set up for a scenario that has only those servers, and its rule is shown a farm that
has only those. So `servers=` and `order=` need nothing of the policies themselves.
"""

import functools
import itertools
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from dispatch_baselines.common.definition import PolicyDefinition
from dispatch_baselines.theory.splits import Split
from dispatch_env import Scenario, Workload
from dispatch_env.engine.api import on_subfarm
from dispatch_env.information import Needs
from dispatch_env.workload import is_overloaded

_Question = Callable[[Scenario], Any]


def subfarm(scenario: Scenario, servers: Sequence[int]) -> Scenario:
    """Return the scenario with the same arrivals, and only these servers in this order."""
    if list(servers) == list(range(scenario.num_servers)):
        return scenario
    table_of = np.repeat(range(len(scenario.servers)), [each.count for each in scenario.servers])
    tables = tuple(
        scenario.servers[table].model_copy(update={"count": len(list(same))})
        for table, same in itertools.groupby(table_of[list(servers)].tolist())
    )
    arrivals = scenario.arrivals
    if len(servers) < scenario.num_servers:
        rate = scenario.arrival_rate / arrivals.mean_batch
        arrivals = arrivals.model_copy(update={"rate": rate, "load": None})
    return scenario.model_copy(update={"arrivals": arrivals, "servers": tables})


def on_servers(
    definition: PolicyDefinition, servers: Sequence[int], scenario: Scenario
) -> PolicyDefinition:
    """Return a definition for a whole scenario, given one for its `subfarm`."""
    if list(servers) == list(range(scenario.num_servers)):
        return definition
    split: Split | None = None
    if definition.split is not None:
        sent = dict(zip(servers, definition.split, strict=True))
        split = [sent.get(server, ()) for server in range(scenario.num_servers)]
    return replace(
        definition,
        rule=on_subfarm(
            definition.rule, servers, bool(definition.needs & (Needs.QUEUES | Needs.QUERIED))
        ),
        split=split,
        overload=functools.partial(_overload, definition.overload, servers),
        built_for=definition.built_for
        and functools.partial(_of_subfarm, definition.built_for, servers),
        is_on_subfarm=True,
    )


def _of_subfarm(question: _Question, servers: Sequence[int], scenario: Scenario) -> Any:
    return question(subfarm(scenario, servers))


def _overload(inner: _Question | None, servers: Sequence[int], scenario: Scenario) -> str | None:
    part = subfarm(scenario, servers)
    if is_overloaded(Workload(part)):
        return f"it overloads the servers that it uses: their load is {part.load:.3g}. Use more."
    return None if inner is None else inner(part)

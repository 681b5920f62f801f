"""Running a policy on some of a farm's servers, in any order.

The policy is set up for a scenario that has only those servers, and its rule is shown a farm that
has only those. So `servers=` and `order=` need nothing of the policies themselves.
"""

import functools
import itertools
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np

from dispatch_baselines.common.baseline import Design
from dispatch_baselines.theory.splits import Split
from dispatch_env import Scenario
from dispatch_env.engine.compiling.jit import inline
from dispatch_env.engine.compiling.pointers import refer
from dispatch_env.engine.compiling.record import Array
from dispatch_env.engine.rules import Rule, RuleData, ask, rule, section
from dispatch_env.engine.state.farms import Farm
from dispatch_env.engine.state.specs import ServerSpec
from dispatch_env.engine.state.storage import FullQueue
from dispatch_env.information import Needs
from dispatch_env.workload import is_overloaded

T = TypeVar("T")

_NUMBERS, _INNER_PARAMETERS, _INNER_ADDRESS = range(3)
_SPEC = ServerSpec.dtype
_SPEC_WORDS, _QUEUE_WORDS = _SPEC.itemsize // 8, FullQueue.dtype.itemsize // 8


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


def on_servers(design: Design, servers: Sequence[int], scenario: Scenario) -> Design:
    """Return a design for a whole scenario, given one for its `subfarm`."""
    if list(servers) == list(range(scenario.num_servers)):
        return design
    split: Split | None = None
    if design.split is not None:
        sent = dict(zip(servers, design.split, strict=True))
        split = [sent.get(server, ()) for server in range(scenario.num_servers)]
    return replace(
        design,
        rule=_asking(design, servers),
        split=split,
        overload=functools.partial(_overload, design.overload, servers),
        built_for=design.built_for and functools.partial(_of_subfarm, design.built_for, servers),
        is_on_subfarm=True,
    )


def _of_subfarm(question: Callable[[Scenario], T], servers: Sequence[int], scenario: Scenario) -> T:
    return question(subfarm(scenario, servers))


def _overload(
    inner: Callable[[Scenario], str | None] | None, servers: Sequence[int], scenario: Scenario
) -> str | None:
    part = subfarm(scenario, servers)
    if is_overloaded(part, None):
        return f"it overloads the servers that it uses: their load is {part.load:.3g}. Use more."
    return None if inner is None else inner(part)


def _asking(design: Design, servers: Sequence[int]) -> Rule:
    """Return the rule that shows the design's rule those servers, in the cheapest way."""
    inner, numbers = design.rule, np.array(servers, np.int64)
    if np.all(np.diff(numbers) == 1):
        choose, words = _among_neighbours, 0
    elif design.needs & (Needs.QUEUES | Needs.QUERIED):
        choose, words = _among_copies, len(numbers) * (_SPEC_WORDS + _QUEUE_WORDS)
    else:
        choose, words = _blindly, len(numbers) * _SPEC_WORDS
    return replace(
        inner,
        choose=choose,
        parameters=(numbers, inner._packed),
        memory_size=words + inner.memory_size,
        inner=inner.choose,
    )


@inline
def _ask_inner(farm: Farm, data: RuleData, specs: Array, queues: Array, memory: Array) -> int:
    part = Farm(specs, farm.deadlines, queues, farm.job, farm.store, farm.arena, farm.extras)
    inner = RuleData(section(data, _INNER_PARAMETERS, np.uint8), data.table, memory)
    position = ask(section(data, _INNER_ADDRESS, np.int64)[0], refer((part, inner)), len(specs))
    return int(section(data, _NUMBERS, np.int64)[position])


@inline
def _copy_specs(farm: Farm, numbers: Array, specs: Array) -> None:
    if specs[0].speed == 0:  # as at the start of an episode
        for position in range(len(numbers)):
            specs[position] = farm.servers[numbers[position]]


@rule
def _among_neighbours(farm: Farm, data: RuleData) -> int:
    numbers = section(data, _NUMBERS, np.int64)
    first, end = numbers[0], numbers[0] + len(numbers)
    return _ask_inner(farm, data, farm.servers[first:end], farm.queues[first:end], data.memory)


@rule
def _blindly(farm: Farm, data: RuleData) -> int:
    """For a rule that reads no queue, and so need not be shown the right ones."""
    numbers = section(data, _NUMBERS, np.int64)
    words = len(numbers) * _SPEC_WORDS
    specs = data.memory[:words].view(_SPEC)
    _copy_specs(farm, numbers, specs)
    return _ask_inner(farm, data, specs, farm.queues[: len(numbers)], data.memory[words:])


@rule
def _among_copies(farm: Farm, data: RuleData) -> int:
    """Asking about a queue may advance it, so the copies are written back."""
    numbers = section(data, _NUMBERS, np.int64)
    words = len(numbers) * _SPEC_WORDS
    specs, rest = data.memory[:words].view(_SPEC), data.memory[words:]
    queues = rest[: len(numbers) * farm.queues.itemsize // 8].view(farm.queues.dtype)
    _copy_specs(farm, numbers, specs)
    for position in range(len(numbers)):
        queues[position] = farm.queues[numbers[position]]
    server = _ask_inner(farm, data, specs, queues, rest[len(numbers) * _QUEUE_WORDS :])
    for position in range(len(numbers)):
        farm.queues[numbers[position]] = queues[position]
    return server

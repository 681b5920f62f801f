"""Running a rule on some of a farm's servers, as if those were the whole farm."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from dispatch_env.engine.compiling.jit import inline
from dispatch_env.engine.compiling.pointers import refer
from dispatch_env.engine.compiling.record import Array
from dispatch_env.engine.rules import Rule, RuleData, ask, rule, section
from dispatch_env.engine.state.farms import Farm, with_parts
from dispatch_env.engine.state.specs import ServerSpec
from dispatch_env.engine.state.storage import FullQueue

_NUMBERS, _INNER_PARAMETERS, _INNER_ADDRESS = range(3)
_SPEC = ServerSpec.dtype
_SPEC_WORDS, _QUEUE_WORDS = _SPEC.itemsize // 8, FullQueue.dtype.itemsize // 8


def on_subfarm(inner: Rule, servers: Sequence[int], reads_queues: bool) -> Rule:
    """Return a rule that shows another rule only some servers, in this order."""
    numbers = np.array(servers, np.int64)
    if np.all(np.diff(numbers) == 1):
        choose, words = _among_neighbours, 0
    elif reads_queues:
        choose, words = _among_copies, len(numbers) * (_SPEC_WORDS + _QUEUE_WORDS)
    else:
        choose, words = _without_queues, len(numbers) * _SPEC_WORDS
    return replace(
        inner,
        choose=choose,
        parameters=(numbers,),
        memory_size=words + inner.memory_size,
        inner=inner,
    )


@inline
def _ask_inner(farm: Farm, data: RuleData, specs: Array, queues: Array, memory: Array) -> int:
    part = with_parts(farm, specs, queues, farm.job, farm.information)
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
    """Show the inner rule a slice of the farm, which needs no copy."""
    numbers = section(data, _NUMBERS, np.int64)
    first, end = numbers[0], numbers[0] + len(numbers)
    return _ask_inner(farm, data, farm.servers[first:end], farm.queues[first:end], data.memory)


@rule
def _without_queues(farm: Farm, data: RuleData) -> int:
    """Show the inner rule the servers' specs alone. It reads no queue, so any queues will do."""
    numbers = section(data, _NUMBERS, np.int64)
    words = len(numbers) * _SPEC_WORDS
    specs = data.memory[:words].view(_SPEC)
    _copy_specs(farm, numbers, specs)
    return _ask_inner(farm, data, specs, farm.queues[: len(numbers)], data.memory[words:])


@rule
def _among_copies(farm: Farm, data: RuleData) -> int:
    """Show the inner rule copies of the queues. Asking may advance one, so they are copied back."""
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

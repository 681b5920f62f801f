"""Rules: the compiled functions that policies are made of."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numba
import numpy as np

from dispatch_env.engine import randomness
from dispatch_env.engine.jit import inline, jit, macro
from dispatch_env.engine.record import Array
from dispatch_env.engine.state import DeadlineSpec, Farm, ServerSpec
from dispatch_env.engine.storage import Arena, Queue, new_store
from dispatch_env.engine.workload import Job


class Own(NamedTuple):
    """A rule's own arrays. They have the same types for every rule, so one loop serves all.

    Attributes:
        parameters: Bytes, from which `section` gives each of the rule's arrays back.
        table: Numbers that were tabulated before the run.
        memory: Numbers that the rule may write. Each lane has its own, all 0 at an episode's start.
    """

    parameters: Array
    table: Array
    memory: Array


Choose = Callable[[Farm, Own], int]


def rule(function: Choose) -> Choose:
    """Compile a function that picks a server for `farm.job`.

    It reads the farm through the questions in `engine.farm` and `engine.costs`, and never writes.
    """
    dispatcher = jit(function)
    dispatcher.function_type = _function_type()
    choose: Choose = dispatcher
    return choose


@dataclass(frozen=True, eq=False)
class Rule:
    """A compiled function with the arrays that it reads."""

    choose: Choose
    parameters: tuple[Array, ...] = ()
    table: Array = field(default_factory=lambda: np.zeros(0))
    memory_size: int = 0

    def own(self, memory: Array) -> Own:
        """Return the arrays to pass to `choose`."""
        return Own(self._packed, np.ascontiguousarray(self.table, dtype=np.float64), memory)

    @functools.cached_property
    def _packed(self) -> Array:
        """The offset of each section and of the end, and then the sections."""
        sections = [np.ravel(array).view(np.uint8) for array in self.parameters]
        offsets = np.cumsum([8 * (len(sections) + 1), *map(len, sections)], dtype=np.int64)
        return np.concatenate([offsets.view(np.uint8), *sections])


@macro
def section(own: Own, number: int) -> Array:
    """Return the bytes of one of a rule's `parameters`, for the rule to view as its dtype."""
    offsets = own.parameters[8 * number : 8 * number + 16].view(np.int64)
    return own.parameters[offsets[0] : offsets[1]]


@inline
def ask(choose: Choose, farm: Farm, own: Own) -> int:
    """Return the server that a rule picks, and make sure that there is such a server."""
    server = choose(farm, own)
    if not 0 <= server < len(farm.servers):
        raise IndexError("the policy chose a server that does not exist")
    return server


@inline
def coin(job: Job) -> float:
    """Return a uniform number for a random choice about this job.

    It comes from no stream, so asking changes nothing, and asking twice gives the same answer.
    """
    return randomness.hashed_uniform(job.key)


@functools.cache
def _function_type() -> Any:
    farm = Farm(
        servers=ServerSpec.zeros(1),
        deadlines=DeadlineSpec.zeros(1),
        queues=Queue.zeros(1),
        job=Job.zeros(1)[0],
        store=new_store(details=False),
        arena=Arena.zeros(1)[0],
    )
    own = Own(np.zeros(1, np.uint8), np.zeros(1), np.zeros(1))
    return numba.types.FunctionType(numba.int64(numba.typeof(farm), numba.typeof(own)))

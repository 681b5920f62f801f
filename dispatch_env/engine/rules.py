"""Rules: the compiled functions that policies are made of, and calling them by their address."""

import functools
import pkgutil
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numba
import numpy as np

from dispatch_env.engine.compiling.jit import Cached, inline, macro, varying
from dispatch_env.engine.compiling.packing import pack, part
from dispatch_env.engine.compiling.pointers import Reference, call, follow
from dispatch_env.engine.compiling.record import Array
from dispatch_env.engine.compiling.settings import compiling, njit
from dispatch_env.engine.dispatching.status import is_open
from dispatch_env.engine.dispatching.views import first_view
from dispatch_env.engine.state.farms import Farm, Farms
from dispatch_env.engine.state.pool import MetricsRecord
from dispatch_env.engine.streams import randomness
from dispatch_env.engine.streams.jobs import Job
from dispatch_env.errors import InputError


class RuleData(NamedTuple):
    """A rule's own arrays. They have the same types for every rule, so one loop serves all.

    Attributes:
        parameters: Bytes, from which `section` gives each of the rule's arrays back.
        table: Numbers that were tabulated before the run.
        memory: Numbers that the rule may write. Each lane has its own, all 0 at an episode's start.
    """

    parameters: Array
    table: Array
    memory: Array


Choose = Callable[[Any, RuleData], int]  # of a `Farm`, or of an autoscaler's metrics


class Chooser:
    """A compiled function that picks a server. A pickle of it holds the recipe for making it."""

    def __init__(
        self, function: Choose, dispatcher: Callable[[Any], Any], recipe: tuple[Any, ...]
    ) -> None:
        self.function = function
        self._dispatcher = dispatcher
        self._recipe = recipe
        self._addresses: dict[type, int] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return self._recipe[0], self._recipe[1:]

    @property
    def is_shipped(self) -> bool:
        """Whether it is one of the package's own, and holds no user's code."""
        return self._recipe[0] is pkgutil.resolve_name

    def address(self, farms: Farms) -> int:
        """Return the function's address in this process for `ask`, compiled for such farms."""
        if type(farms) not in self._addresses:
            data = RuleData(np.zeros(1, np.uint8), np.zeros(1), np.zeros(1))
            signature = numba.int64(Reference(numba.typeof((self._subject(farms), data))))
            with compiling():
                compiled = self._dispatcher(signature).get_compile_result(signature)
            name = compiled.fndesc.llvm_func_name
            self._addresses[type(farms)] = compiled.library.get_pointer_to_function(name)
        return self._addresses[type(farms)]

    def _subject(self, farms: Farms) -> Any:
        """Return a value of the type that the function takes first."""
        return first_view(farms)


class ScalingChooser(Chooser):
    """A compiled function that picks how many managed servers to hold, from a `MetricsRecord`."""

    def _subject(self, farms: Farms) -> Any:
        return farms.extras.pool.metrics[0]


def rule(function: Choose) -> Chooser:
    """Compile a function, at the top of its module, that picks a server for `farm.job`.

    It reads the farm through the questions in `api`, and never writes to it.
    """
    return _shipped(Chooser, function)


def scaling_rule(function: Callable[[MetricsRecord, RuleData], int]) -> Chooser:
    """Like `rule`, for an autoscaler: a function from its metrics to a number of servers."""
    return _shipped(ScalingChooser, function)


def _shipped(kind: type[Chooser], function: Choose) -> Chooser:
    recipe = (pkgutil.resolve_name, f"{function.__module__}:{function.__name__}")
    # numba's cache compares pickles of it, which stay the same only if it is found by its name.
    function.__qualname__ += ".function"
    return kind(function, Cached(_entry(inline(function)), function).dispatcher, recipe)


def users_rule(function: Choose, *recipe: Any, scales: bool = False) -> Chooser:
    """Like `rule`, for one that calls a user's code. It may allocate, and is not cached.

    The recipe is a function that makes it again, and that function's arguments. If it `scales`, it
    is an autoscaler's rule.
    """
    options = {"nogil": True, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    dispatcher = njit(_entry(njit(function)), **options)
    return (ScalingChooser if scales else Chooser)(function, lambda _: dispatcher, recipe)


def _entry(choose: Choose) -> Callable[[Any], int]:
    """Return the function that `ask` calls. It has the rule's name, to be unique when linked."""

    def entry(question: Any) -> int:
        farm, data = follow(question)
        return choose(farm, data)

    entry.__module__, entry.__qualname__ = choose.__module__, f"{choose.__qualname__}.entry"
    return entry


@dataclass(frozen=True, eq=False)
class Rule:
    """A compiled function with the arrays that it reads.

    Attributes:
        choose: The function.
        parameters: Arrays that it reads with `section`.
        table: Numbers that were tabulated before the run.
        memory_size: How many numbers it may write in each lane.
        remembers: Whether that memory is more than scratch space.
        inner: Another rule, which it may `ask`. After the `parameters` come that one's, packed, and
            then its address.
    """

    choose: Chooser
    parameters: tuple[Array, ...] = ()
    table: Array = field(default_factory=lambda: np.zeros(0))
    memory_size: int = 0
    remembers: bool = False
    inner: "Rule | None" = None

    def data(self, farms: Farms, memory: Array) -> RuleData:
        """Return the arrays to pass to `choose` on such farms."""
        table = np.ascontiguousarray(self.table, dtype=np.float64)
        if self.inner is None:
            return RuleData(self._packed, table, memory)
        address = np.array([self.inner.choose.address(farms)], np.int64)
        inner = self.inner.data(farms, memory).parameters
        return RuleData(pack((*self.parameters, inner, address)), table, memory)

    @property
    def arrays(self) -> tuple[Array, ...]:
        """Its parameters, and then those of any inner rule."""
        return self.parameters if self.inner is None else (*self.parameters, self.inner._packed)

    @functools.cached_property
    def _packed(self) -> Array:
        return pack(self.arrays)


@macro
def section(data: RuleData, number: int, dtype: Any) -> Array:
    """Return one of a rule's `parameters`, flat. It must have this dtype."""
    return part(data.parameters, number, dtype)


@inline
def ask(address: int, question: Any, servers: int) -> int:
    """Return the server that a rule picks, which must exist. `question` refers to (farm, data)."""
    server: int = call(address, question)
    if not 0 <= server < servers:
        raise IndexError(
            "the policy chose a server that does not exist. "
            "Return a server's number, from 0 to view.num_servers(farm) - 1."
        )
    return server


@varying(None)
def require_open(farm: Farm, server: int) -> None:
    """Refuse a rule's choice of a managed server that may not take jobs."""
    if not is_open(farm, server):
        raise InputError(
            "the policy chose a managed server that is released or in its setup. "
            "Keep to the servers for which view.is_open is true."
        )


@inline
def coin(job: Job) -> float:
    """Return a uniform number for a random choice about this job.

    It comes from no stream, so asking changes nothing, and asking twice gives the same answer.
    """
    return randomness.hashed_uniform(job.key)

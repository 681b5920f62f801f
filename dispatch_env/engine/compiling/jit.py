"""The one place that configures numba."""

import contextlib
from collections.abc import Callable
from typing import Any, Generic, ParamSpec, TypeVar, cast

import numba
from numba.extending import overload, register_jitable

from dispatch_env.engine.compiling.cache import SourcesCache
from dispatch_env.engine.compiling.linking import HelperCompiler, KernelCompiler

P = ParamSpec("P")
R = TypeVar("R")


# Compiled code never allocates, so it can do without reference counts on its arrays. They are
# atomic operations, and would cost more than the rest of a step.
_OPTIONS = {"_nrt": False, "error_model": "numpy"}
_HELPER = _OPTIONS | {"no_cfunc_wrapper": True, "pipeline_class": HelperCompiler}


def inline(function: Callable[P, R]) -> Callable[P, R]:
    """Make a helper callable from compiled code, into which it is inlined."""
    return cast(Callable[P, R], register_jitable(forceinline=True, **_HELPER)(function))


def subroutine(function: Callable[P, R]) -> Callable[P, R]:
    """Like `inline`, for a helper that is too large to be copied into each caller."""
    return cast(Callable[P, R], register_jitable(forceinline=False, **_HELPER)(function))


def extra(otherwise: Any, large: bool = False) -> Callable[[Callable[P, R]], Callable[P, R]]:
    """Like `inline`, or `subroutine` if large, for a helper that needs a farm's `extras`.

    Its first argument is a farm. Where that has no extras, a call compiles to `otherwise`. So plain
    FCFS farms pay nothing for the other features, in speed or in the time to compile.
    """
    return _only_if(_has_extras, otherwise, large)


def precise(otherwise: Any) -> Callable[[Callable[P, R]], Callable[P, R]]:
    """Like `extra`, for a helper whose first argument is a job with a `PreciseClock`.

    A farm's jobs have one only if its events can coincide.
    """
    return _only_if(lambda job_type: "origin" in job_type.fields, otherwise, large=False)


def _only_if(
    applies: Callable[[Any], bool], otherwise: Any, large: bool
) -> Callable[[Callable[P, R]], Callable[P, R]]:
    def decorate(function: Callable[P, R]) -> Callable[P, R]:
        def absent(*arguments: Any) -> Any:
            return otherwise

        def if_so(*types: Any) -> Any:
            return function if applies(types[0]) else None

        def if_not(*types: Any) -> Any:
            return None if applies(types[0]) else absent

        overload(function, _HELPER | {"forceinline": not large}, strict=False)(if_so)
        overload(function, _HELPER | {"forceinline": True}, strict=False)(if_not)
        return function

    return decorate


def _has_extras(farm_type: Any) -> bool:
    return farm_type.types[farm_type.fields.index("extras")] is not numba.none


def macro(function: Callable[P, R]) -> Callable[P, R]:
    """Like `inline`, for a helper that returns a view of an array, or a tuple with records.

    numba cannot return those, so the helper's body is pasted in before it is compiled.
    """
    return cast(Callable[P, R], numba.njit(inline="always")(function))


def jit(function: Callable[..., Any], cache_as: Callable[..., Any] | None = None) -> Any:
    """Return a numba dispatcher that releases the GIL, and caches on disk where it can.

    A function that only compiled code calls can be cached under the name of one that it wraps.
    """
    options = _OPTIONS | {"no_cfunc_wrapper": True, "no_cpython_wrapper": cache_as is not None}
    dispatcher = numba.njit(nogil=True, pipeline_class=KernelCompiler, **options)(function)
    with contextlib.suppress(RuntimeError):  # raised where no cache folder is writable
        dispatcher._cache = SourcesCache(cache_as or function)
    return dispatcher


class Kernel(Generic[P, R]):
    """A function that Python calls, compiled once for each class of its first argument.

    Later calls skip numba's type dispatch, which takes longer than a small step. So that class must
    settle the types of all the arguments, and arrays must be contiguous: nothing checks them.
    """

    def __init__(self, function: Callable[P, R]) -> None:
        self._dispatcher = jit(function)
        self._compiled: dict[type, Callable[..., R]] = {}
        self.__doc__ = function.__doc__

    def __call__(self, *args: P.args, **kwargs: P.kwargs) -> R:
        """Run the kernel. It takes no keywords."""
        compiled = self._compiled.get(type(args[0]))
        if compiled is None:
            compiled = self._dispatcher.compile(tuple(map(numba.typeof, args)))
            self._compiled[type(args[0])] = compiled
        return compiled(*args)

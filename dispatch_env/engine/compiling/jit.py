"""The one place that configures numba."""

import inspect
from collections.abc import Callable
from typing import Any, Generic, ParamSpec, TypeVar, cast

import numba
from numba.extending import lower_builtin, overload, register_jitable, type_callable

from dispatch_env.engine.compiling.cache import cached, sources_of
from dispatch_env.engine.compiling.settings import compiling, njit

try:
    from dispatch_env.engine.compiling.linking import FOR_HELPERS, FOR_KERNELS
except (ImportError, TypeError):  # this numba has other internals, and links in its own way
    FOR_HELPERS = FOR_KERNELS = {}

P = ParamSpec("P")
R = TypeVar("R")


# Compiled code never allocates, so it can do without reference counts on its arrays. They are
# atomic operations, and would cost more than the rest of a step.
_OPTIONS = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}
_HELPER = _OPTIONS | FOR_HELPERS
_KERNEL = _OPTIONS | FOR_KERNELS | {"nogil": True}
_BODIES: dict[object, dict[type | None, object]] = {}  # of each hook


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


def varying(otherwise: Any, large: bool = False) -> Callable[[Callable[P, R]], Callable[P, R]]:
    """Like `extra`, for a helper that needs the `modulator` or the `pool` of a farm's extras.

    A farm has both if its arrival rate varies with time, or if any of its servers is managed.
    """
    return _only_if(_has_pool, otherwise, large)


def imperfect(otherwise: Any, large: bool = False) -> Callable[[Callable[P, R]], Callable[P, R]]:
    """Like `extra`, for a helper that needs a farm's `information`, or a job's estimate.

    Its first argument is a farm or a job. They have those if the farm uses estimates or old views.
    """
    return _only_if(_is_imperfect, otherwise, large)


def precise(otherwise: Any) -> Callable[[Callable[P, R]], Callable[P, R]]:
    """Like `extra`, for a helper whose first argument is a job with a `PreciseClock`.

    A farm's jobs have one only if its events can coincide.
    """
    return _only_if(lambda job_type: "origin" in job_type.fields, otherwise, large=False)


def _only_if(
    applies: Callable[[Any], bool], otherwise: Any, large: bool
) -> Callable[[Callable[P, R]], Callable[P, R]]:
    def decorate(function: Callable[P, R]) -> Callable[P, R]:
        def if_so(*types: Any) -> Any:
            return _body(function, types[0]) if applies(types[0]) else None

        def if_not(*types: Any) -> Any:
            return None if applies(types[0]) else numba.typeof(otherwise)

        def constant(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return context.get_constant_generic(builder, signature.return_type, otherwise)

        overload(function, _HELPER | {"forceinline": not large}, strict=False)(if_so)
        # An overload that returns the constant would take a run of the whole compiler.
        vars(if_not)["pysig"] = inspect.signature(function)
        type_callable(function)(lambda context: if_not)
        lower_builtin(function, numba.types.VarArg(numba.types.Any))(constant)
        return function

    return decorate


def _field(tuple_type: Any, name: str) -> Any:
    return tuple_type.types[tuple_type.fields.index(name)]


def _has_extras(farm_type: Any) -> bool:
    return _field(farm_type, "extras") is not numba.none


def _has_pool(farm_type: Any) -> bool:
    return _has_extras(farm_type) and _field(_field(farm_type, "extras"), "pool") is not numba.none


def _is_imperfect(kind: Any) -> bool:
    if "information" in kind.fields:
        return _field(kind, "information") is not numba.none
    return "estimate" in kind.fields


def _body(function: object, first: Any) -> Any:
    """Return the body that a helper has for the type of its first argument."""
    kind = _field(first, "information") if "information" in first.fields else first
    return _BODIES.get(function, {}).get(getattr(kind, "instance_class", None), function)


def hook(function: Callable[P, R]) -> Callable[P, R]:
    """Like `inline`, for a helper whose body depends on the named tuple that is its first argument.

    It is `functools.singledispatch` for compiled code, and is resolved while compiling. The
    function's own body serves the types for which nothing `implements` it. Of a farm, the class of
    its `information` counts. Helpers that are `extra` can be given further bodies too.
    """
    return _hooked(function, "never")


def macro_hook(function: Callable[P, R]) -> Callable[P, R]:
    """Like `hook`, for a helper that must be a `macro`."""
    return _hooked(function, "always")


def _hooked(function: Callable[P, R], pasted: str) -> Callable[P, R]:
    def body_for(*types: Any) -> Any:
        return _body(function, types[0])

    overload(function, _HELPER | {"forceinline": True}, strict=False, inline=pasted)(body_for)
    return function


def implements(hooked: Callable[..., R], kind: type) -> Callable[[Callable[P, R]], Callable[P, R]]:
    """Make a function the body of a `hook`, for one class of its first argument."""

    def register(function: Callable[P, R]) -> Callable[P, R]:
        _BODIES.setdefault(hooked, {})[kind] = function
        return function

    return register


def macro(function: Callable[P, R]) -> Callable[P, R]:
    """Like `inline`, for a helper that returns a view of an array, or a tuple with records.

    numba cannot return those, so the helper's body is pasted in before it is compiled.
    """
    return cast(Callable[P, R], njit(function, inline="always"))


class Cached:
    """A function that releases the GIL, and whose code is kept on disk where that is possible.

    Args:
        function: What is compiled.
        wrapped: For a function that only compiled code calls, the one that it wraps.
    """

    def __init__(
        self, function: Callable[..., Any], wrapped: Callable[..., Any] | None = None
    ) -> None:
        self._function = function
        self._sources = sources_of(wrapped or function)
        self._options = _KERNEL | {"no_cpython_wrapper": wrapped is not None}
        self._dispatchers: dict[Any, Any] = {}

    def dispatcher(self, signature: Any) -> Any:
        """Return a numba dispatcher that has the code for a signature."""
        with compiling():
            if signature not in self._dispatchers:
                made = cached(self._function, signature, self._sources, self._options)
                self._dispatchers[signature] = made
            return self._dispatchers[signature]


class Kernel(Generic[P, R]):
    """A function that Python calls, compiled once for each class of its first argument.

    Later calls skip numba's type dispatch, which takes longer than a small step. So that class must
    settle the types of all the arguments, and arrays must be contiguous: nothing checks them.
    """

    def __init__(self, function: Callable[P, R]) -> None:
        self._function = Cached(function)
        self._compiled: dict[type, Callable[..., R]] = {}
        self.__doc__ = function.__doc__

    def __call__(self, *args: P.args, **kwargs: P.kwargs) -> R:
        """Run the kernel. It takes no keywords."""
        compiled = self._compiled.get(type(args[0]))
        if compiled is None:
            signature = tuple(map(numba.typeof, args))
            compiled = self._function.dispatcher(signature).compile(signature)
            self._compiled[type(args[0])] = compiled
        return compiled(*args)

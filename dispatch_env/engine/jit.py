"""The one place that configures numba."""

import contextlib
import functools
import hashlib
import logging
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, Generic, ParamSpec, TypeVar, cast

import numba
from numba.core.caching import FunctionCache
from numba.extending import register_jitable

P = ParamSpec("P")
R = TypeVar("R")

compile_log = logging.getLogger("dispatch_env.compile")

# Compiled code never allocates, so it can do without reference counts on its arrays. They are
# atomic operations, and would cost more than the rest of a step.
_OPTIONS = {"_nrt": False, "error_model": "numpy"}
_HELPER = _OPTIONS | {"no_cfunc_wrapper": True}  # less to compile
_ENGINE = Path(__file__).parent


def inline(function: Callable[P, R]) -> Callable[P, R]:
    """Make a helper callable from compiled code, into which it is inlined."""
    return cast(Callable[P, R], register_jitable(forceinline=True, **_HELPER)(function))


def subroutine(function: Callable[P, R]) -> Callable[P, R]:
    """Like `inline`, for a helper that is too large to be copied into each caller."""
    return cast(Callable[P, R], register_jitable(**_HELPER)(function))


def macro(function: Callable[P, R]) -> Callable[P, R]:
    """Like `inline`, for a helper that returns a view of an array, or a tuple with records.

    numba cannot return those, so the helper's body is pasted in before it is compiled.
    """
    return cast(Callable[P, R], numba.njit(inline="always")(function))


def jit(function: Callable[..., Any]) -> Any:
    """Return a numba dispatcher that releases the GIL, and caches on disk where it can."""
    dispatcher = numba.njit(nogil=True, **_OPTIONS)(function)
    with contextlib.suppress(RuntimeError):  # raised where no cache folder is writable
        dispatcher._cache = _SourcesCache(function)
    return dispatcher


class Kernel(Generic[P, R]):
    """A function that Python calls, compiled for the argument types of its first call.

    Later calls skip numba's type dispatch, which takes longer than a small step. So callers must
    always pass the same types, and contiguous arrays: nothing checks them.
    """

    def __init__(self, function: Callable[P, R]) -> None:
        self._dispatcher = jit(function)
        self._compiled: Callable[..., R] | None = None
        self.__doc__ = function.__doc__

    def __call__(self, *args: P.args, **kwargs: P.kwargs) -> R:
        """Run the kernel. It takes no keywords."""
        if self._compiled is None:
            self._compiled = self._dispatcher.compile(tuple(map(numba.typeof, args)))
        return self._compiled(*args)


class _SourcesCache(FunctionCache):  # type: ignore[misc]
    """A disk cache that any change to compiled sources invalidates.

    numba's own looks only at the function's file, and misses a change to a callee in another.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        package = sys.modules.get(function.__module__.partition(".")[0])
        folders = (_ENGINE, *map(Path, getattr(package, "__path__", ())))
        self._cache_file._source_stamp = (self._cache_file._source_stamp, _digest(folders))

    def load_overload(self, signature: Any, context: Any) -> Any:
        overload = super().load_overload(signature, context)
        if overload is None:
            compile_log.info("compiling %s", self._py_func.__name__)
        return overload

    def save_overload(self, signature: Any, overload: Any) -> None:
        with contextlib.suppress(OSError):  # a full disk is no reason to stop
            super().save_overload(signature, overload)


@functools.cache
def _digest(folders: tuple[Path, ...]) -> str:
    """Hash the engine, and every file in the other folders that compiles something."""
    digest = hashlib.sha256()
    for folder in folders:
        for path in sorted(folder.rglob("*.py")):
            source = path.read_bytes()
            if folder == _ENGINE or __name__.encode() in source:
                digest.update(source)
    return digest.hexdigest()

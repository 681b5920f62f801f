"""Finding the outside values that a Python function reads, and copying it with other values."""

import contextlib
import dis
import sys
from collections.abc import Iterator
from types import CellType, CodeType, FunctionType, ModuleType
from typing import Any

from numba.extending import is_jitted

_LIBRARIES = {"dispatch_env", "numba", "numpy", "scipy", *sys.stdlib_module_names}
_DEFAULTS = "<defaults>"


def plain(function: Any) -> Any:
    """Return a function without the `numba.njit` that it may have."""
    return getattr(function, "py_func", function)


def names_in(function: FunctionType) -> set[str]:
    """Return the names of the globals and attributes that a function mentions."""
    return {name for code in _with_inner(function.__code__) for name in code.co_names}


def surroundings(function: FunctionType) -> dict[str, Any]:
    """Return the globals, closure values and defaults that a function reads, by their names."""
    steps = (step for code in _with_inner(function.__code__) for step in dis.get_instructions(code))
    names = (step.argval for step in steps if step.opname == "LOAD_GLOBAL")
    seen = {name: function.__globals__[name] for name in names if name in function.__globals__}
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with contextlib.suppress(ValueError):  # it has no value yet
            seen[name] = cell.cell_contents
    return seen | {_DEFAULTS: function.__defaults__}


def blank_copy(function: FunctionType) -> FunctionType:
    """Return a copy that `surround` has yet to give its values, since those may include it."""
    cells = tuple(CellType() for _ in function.__code__.co_freevars)
    scope = {"__name__": function.__module__}
    copy = FunctionType(function.__code__, scope, None, function.__defaults__, cells)
    copy.__kwdefaults__ = function.__kwdefaults__
    return copy


def surround(copy: FunctionType, seen: dict[str, Any]) -> None:
    """Give a `blank_copy` the globals, closure values and defaults that `surroundings` listed."""
    copy.__globals__.update(seen)
    copy.__defaults__ = seen[_DEFAULTS]
    for name, cell in zip(copy.__code__.co_freevars, copy.__closure__ or (), strict=True):
        if name in seen:
            cell.cell_contents = seen[name]


def is_users_module(value: object) -> bool:
    """Return whether something is a module whose attributes a user may change."""
    return isinstance(value, ModuleType) and not _is_of_a_library(value.__name__)


def is_users_function(value: Any) -> bool:
    """Return whether something is a function whose own body numba would compile."""
    if not (is_jitted(value) or isinstance(value, FunctionType)):
        return False
    return not _is_of_a_library(str(plain(value).__module__)) and not _is_overloaded(value)


def _is_of_a_library(module: str) -> bool:
    return module.partition(".")[0] in _LIBRARIES


def _is_overloaded(function: Any) -> bool:
    """Return whether `numba.extending.overload` has given a function another body."""
    try:
        from numba.core.typing.templates import builtin_registry

        kinds = [kind for known, kind in builtin_registry.globals if known is function]
        bodies = [each._overload_func for kind in kinds for each in kind.templates]
    except (ImportError, AttributeError):  # numba does not tell, so it is left as it is
        return True
    return not all(_is_of_a_library(body.__module__) for body in bodies)  # as `register_jitable` is


def _with_inner(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _with_inner(constant)

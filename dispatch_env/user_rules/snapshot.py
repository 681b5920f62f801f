"""A user's function, with the values that it reads from outside as they were at one moment.

numba treats globals and closure values as constants, and reads them whenever it first happens to
compile the function. So it is given a copy of the function, and of each helper that the function
calls, which sees only the values of the snapshot.
"""

import functools
from collections.abc import Callable, Hashable
from types import FunctionType, ModuleType
from typing import Any

import numpy as np

from dispatch_env.engine.compiling.settings import compiling, njit
from dispatch_env.errors import InputError
from dispatch_env.user_rules import functions
from dispatch_env.user_rules.functions import plain, surroundings
from dispatch_env.user_rules.values import Data, Helper, Items, Module, Uncopied, Value

_DATA = (int, float, complex, str, bytes, np.generic, np.ndarray, type(None))


class Snapshot:
    """A function with its helpers and all that they read. Equal ones compile to the same code."""

    def __init__(self, function: Callable[..., Any]) -> None:
        if not isinstance(plain(function), FunctionType):
            raise InputError(f"{function!r} cannot be compiled. Pass a plain function.")
        self._functions: list[Any] = [function]
        self._values: list[dict[str, Value]] = []
        for each in self._functions:  # which grows on the way
            names, seen = functions.names_in(plain(each)), surroundings(plain(each))
            self._values.append({name: self._taken(value, names) for name, value in seen.items()})

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Snapshot) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)

    def __getstate__(self) -> tuple[Any, ...]:
        """Leave out what was not copied. It may have no pickle, and the functions bring it."""
        return self._functions, [
            {name: value for name, value in each.items() if not isinstance(value, Uncopied)}
            for each in self._values
        ]

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        self._functions = state[0]
        self._values = [
            {name: Uncopied(value) for name, value in surroundings(plain(each)).items()} | copied
            for each, copied in zip(*state, strict=True)
        ]

    def compiled(self) -> Any:
        """Return the function as numba runs it: free to allocate, and with its indices checked."""
        copies = [functions.blank_copy(plain(each)) for each in self._functions]
        helpers = [njit(copies[0], boundscheck=True)]
        for function, copy in zip(self._functions[1:], copies[1:], strict=True):
            helpers.append(njit(copy, **_options(function)))
        for copy, values in zip(copies, self._values, strict=True):
            functions.surround(copy, {name: v.restored(helpers) for name, v in values.items()})
        for function, helper in zip(self._functions[:0:-1], helpers[:0:-1], strict=True):
            for signature in _declared_types(function):
                with compiling():
                    helper.compile(signature)
            helper.disable_compile(bool(_declared_types(function)))
        return helpers[0]

    @functools.cached_property
    def _key(self) -> Hashable:
        return tuple(
            (plain(each).__code__, repr(_options(each)), _declared_types(each), *values.items())
            for each, values in zip(self._functions, self._values, strict=True)
        )

    def _taken(self, value: Any, names: set[str], within: tuple[ModuleType, ...] = ()) -> Value:
        """Copy a value. Of a module, that is the attributes among `names`."""
        if isinstance(value, _DATA):
            return Data.of(value)
        if isinstance(value, tuple):
            return Items(type(value), tuple(self._taken(each, names, within) for each in value))
        if functions.is_users_module(value) and value not in within:
            named = ((name, getattr(value, name)) for name in sorted(names & vars(value).keys()))
            taken = ((name, self._taken(each, names, (*within, value))) for name, each in named)
            return Module(value.__name__, tuple(taken))
        if not functions.is_users_function(value):
            return Uncopied(value)
        if value not in self._functions:
            self._functions.append(value)
        return Helper(self._functions.index(value))


def _options(helper: Any) -> dict[str, Any]:
    """Return the options of a helper's `numba.njit`, less its disk cache, which may be stale."""
    options = dict(getattr(helper, "targetoptions", {"boundscheck": True}))
    options.pop("nopython", None)
    return options | {"locals": dict(getattr(helper, "locals", {}))}


def _declared_types(helper: Any) -> tuple[Any, ...]:
    return () if getattr(helper, "_can_compile", True) else tuple(helper.nopython_signatures)

"""The values in a snapshot. Each can be compared, pickled, and turned back into what numba sees."""

import hashlib
import importlib
import sys
from collections.abc import Sequence
from dataclasses import dataclass, field
from types import ModuleType
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Data:
    """A number, a text or an array."""

    value: Any = field(compare=False)
    content: tuple[Any, ...]

    @classmethod
    def of(cls, value: Any) -> "Data":
        """Return a copy. It differs from another in its type too, as 1 does from 1.0."""
        if not isinstance(value, np.ndarray | np.generic):
            return cls(value, (type(value), repr(value)))
        copy = value.copy("K")
        layout = (type(copy), copy.dtype, copy.shape, copy.strides)
        return cls(copy, (*layout, hashlib.sha256(copy.tobytes()).digest()))

    def restored(self, helpers: Sequence[Any]) -> Any:
        """Return the copy."""
        return self.value


@dataclass(frozen=True)
class Items:
    """A tuple, perhaps a named one."""

    kind: Any
    items: tuple["Value", ...]

    def restored(self, helpers: Sequence[Any]) -> Any:
        """Return a tuple of the same kind."""
        return getattr(self.kind, "_make", tuple)(each.restored(helpers) for each in self.items)


@dataclass(frozen=True)
class Module:
    """A user's module, with those of its attributes that a function names."""

    name: str
    attributes: tuple[tuple[str, "Value"], ...]

    def restored(self, helpers: Sequence[Any]) -> Any:
        """Return a stand-in for the module."""
        module = ModuleType(self.name)
        vars(module).update(vars(sys.modules.get(self.name, module)))
        vars(module).update({name: each.restored(helpers) for name, each in self.attributes})
        return module


@dataclass(frozen=True)
class Helper:
    """A function, by its place in the snapshot."""

    number: int

    def restored(self, helpers: Sequence[Any]) -> Any:
        """Return its compiled copy."""
        return helpers[self.number]


class Uncopied:
    """A value that numba knows by its identity, such as `numpy`, `np.exp` or a class."""

    def __init__(self, value: Any) -> None:
        self._value = value

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Uncopied) and self._value is other._value

    def __hash__(self) -> int:
        return id(self._value)

    def __reduce__(self) -> tuple[Any, ...]:
        if isinstance(self._value, ModuleType):
            return _imported, (self._value.__name__,)
        return Uncopied, (self._value,)

    def restored(self, helpers: Sequence[Any]) -> Any:
        """Return the thing itself."""
        return self._value


def _imported(name: str) -> Uncopied:
    return Uncopied(importlib.import_module(name))


Value = Data | Items | Module | Helper | Uncopied

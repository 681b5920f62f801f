"""Seeding a user's random choices, without disturbing the rest of the user's program."""

import pickle
import random
import sys
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from dispatch_env.engine.compiling.record import Array

_WATCHED_CALLS = 16


class _Global(NamedTuple):
    """A generator that the whole process shares: how to read, write and seed its state."""

    read: Callable[[], Any]
    write: Callable[[Any], object]
    seeded: Callable[[int], Any]


def _globals() -> Iterator[_Global]:
    yield _Global(random.getstate, random.setstate, lambda seed: random.Random(seed).getstate())
    yield _Global(np.random.get_state, np.random.set_state, _numpy_state)
    if (torch := sys.modules.get("torch")) is not None:
        yield _Global(
            lambda: torch.get_rng_state().numpy(),
            lambda state: torch.set_rng_state(torch.from_numpy(state)),
            lambda seed: torch.Generator().manual_seed(seed).get_state().numpy(),
        )


def _numpy_state(seed: int) -> Any:
    kind = type(np.random.get_bit_generator())  # type: ignore[attr-defined,unused-ignore]
    return np.random.RandomState(kind(seed)).get_state(legacy=False)


class Randomness:
    """The random numbers of one run.

    Python's, NumPy's and torch's global generators get this run's states during each call. That
    swap takes longer than a simple policy does, so after the first calls it goes on only for the
    generators that the policy has drawn from.

    Attributes:
        generator: For a policy that asks for one.
    """

    def __init__(self, keys: Array) -> None:
        self.generator = np.random.default_rng(keys)
        self._swapped = list(_globals())
        seeds = self.generator.integers(2**32, size=3).tolist()
        self._states = {
            each: each.seeded(seed) for each, seed in zip(self._swapped, seeds, strict=False)
        }
        self._first: dict[_Global, bytes] = {}
        self._calls = 0

    @property
    def is_swapping(self) -> bool:
        """Whether `call` still swaps the state of any global generator."""
        return bool(self._swapped)

    def call(self, function: Callable[..., Any], *arguments: Any) -> Any:
        """Return what a function returns, with the global generators in this run's states."""
        if not self._swapped:
            return function(*arguments)
        outer = [each.read() for each in self._swapped]
        for each in self._swapped:
            each.write(self._states[each])
        self._first = self._first or {each: pickle.dumps(each.read()) for each in self._swapped}
        try:
            return function(*arguments)
        finally:
            for each, state in zip(self._swapped, outer, strict=True):
                self._states[each] = each.read()
                each.write(state)
            self._calls += 1
            if self._calls == _WATCHED_CALLS:
                self._swapped = list(filter(self._was_drawn_from, self._swapped))

    def _was_drawn_from(self, generator: _Global) -> bool:
        return pickle.dumps(self._states[generator]) != self._first[generator]

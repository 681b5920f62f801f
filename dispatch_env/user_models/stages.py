"""The steps between an env's observation and a model's input, which stand in for its wrappers."""

from typing import Any, NamedTuple, Self

import numpy as np

from dispatch_env.engine.compiling.record import Array

_OF_THE_ENV = ("venv", "class_attributes")


class Moment(NamedTuple):
    """Where each lane is. A policy may be asked again about a job that it has seen.

    Attributes:
        is_new: Whether the lane has a job that the policy has not been asked about.
        is_first: Whether that job begins an episode.
    """

    is_new: Array
    is_first: Array


class Stage:
    """One wrapper's work. This one changes nothing.

    Attributes:
        remembers: Whether what it shows may depend on earlier steps.
    """

    remembers = False

    def fresh(self) -> Self:
        """Return the same stage for a new run."""
        return self

    def observe(self, observations: Any, masks: Array, moment: Moment) -> tuple[Any, Array]:
        """Return the observations and action masks, as they are outside the wrapper."""
        return observations, masks

    def act(self, actions: Array) -> Array:
        """Return the actions, as they are inside the wrapper."""
        return actions


class Normalisation(Stage):
    """A `VecNormalize`, whose statistics stay as they are."""

    def __init__(self, wrapper: Any) -> None:
        self._wrapper = wrapper
        self.shape: tuple[int, ...] | None = wrapper.observation_space.shape

    def __getstate__(self) -> tuple[Any, ...]:
        """Leave the env behind. A `VecNormalize` that has lost its env cannot pickle itself."""
        kept = {k: v for k, v in vars(self._wrapper).items() if k not in _OF_THE_ENV}
        return type(self._wrapper), kept, self.shape

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        kind, kept, self.shape = state
        self._wrapper = object.__new__(kind)
        vars(self._wrapper).update(kept)

    def observe(self, observations: Any, masks: Array, moment: Moment) -> tuple[Any, Array]:
        """Normalise the observations."""
        return self._wrapper.normalize_obs(observations), masks


class FrameStack(Stage):
    """A `VecFrameStack` of flat observations: the latest last, and zeros before an episode."""

    remembers = True

    def __init__(self, frames: int) -> None:
        self._frames = frames
        self._stack: Array | None = None

    def fresh(self) -> Self:
        """Return one with empty stacks."""
        return type(self)(self._frames)

    def observe(self, observations: Any, masks: Array, moment: Moment) -> tuple[Any, Array]:
        """Push the new observations on to their lanes' stacks."""
        lanes, width = observations.shape
        if self._stack is None:
            self._stack = np.zeros((lanes, self._frames * width), observations.dtype)
        self._stack[moment.is_first] = 0
        pushed = np.concatenate([self._stack[:, width:], observations], axis=1)
        self._stack[moment.is_new] = pushed[moment.is_new]
        return self._stack.copy(), masks


def is_untrained(wrapper: Any) -> bool:
    """Return whether a wrapper keeps statistics of observations, and has seen one reset at most."""
    seen = getattr(vars(wrapper).get("obs_rms"), "count", None)
    return seen is not None and bool(seen < 1 + vars(wrapper).get("num_envs", 1))


def row(batch: Any, lane: Any) -> Any:
    """Return some lanes of a batch of observations, which may be a dict of arrays."""
    if isinstance(batch, dict):
        return {key: row(part, lane) for key, part in batch.items()}
    return batch[lane].copy()

"""The stages between an env's observation and a model's input, one for each training wrapper."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

import numpy as np

from dispatch_env.engine.compiling.record import Array
from dispatch_env.envs.env_record import EnvRecord
from dispatch_env.errors import InputError

PASS_ENV = (
    "Pass an env with the wrappers of its training, as in ObservationPolicy(model, env=env). "
    "On the command line, name that policy with python:FILE.py:NAME."
)
PASS_STATISTICS = (
    "Save them beside the model with env.save('vecnormalize.pkl'), and load both with the spec "
    "sb3:MODEL.zip. Or pass ObservationPolicy(model, env=VecNormalize.load(path, env))."
)
UNSEEN_WRAPPERS = (
    "its training envs could not be looked into, so a wrapper there that kept the observation "
    "space would be missed. If it had one, pass ObservationPolicy(model, env=env)."
)
_OF_THE_ENV = ("venv", "class_attributes")


class StepFlags(NamedTuple):
    """Where each lane is in its episode. A policy may be asked twice about the same job.

    Attributes:
        is_new: Whether the lane has a job that the policy has not been asked about.
        is_first: Whether that job begins an episode.
    """

    is_new: Array
    is_first: Array


class Stage:
    """The base class of the stages, each of which does one wrapper's work. It changes nothing.

    Attributes:
        remembers: Whether what it shows may depend on earlier steps.
    """

    remembers = False

    def fresh(self) -> Self:
        """Return the same stage for a new run."""
        return self

    def observe(self, observations: Any, masks: Array, flags: StepFlags) -> tuple[Any, Array]:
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

    def observe(self, observations: Any, masks: Array, flags: StepFlags) -> tuple[Any, Array]:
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

    def observe(self, observations: Any, masks: Array, flags: StepFlags) -> tuple[Any, Array]:
        """Push the new observations on to their lanes' stacks."""
        lanes, width = observations.shape
        if self._stack is None:
            self._stack = np.zeros((lanes, self._frames * width), observations.dtype)
        self._stack[flags.is_first] = 0
        pushed = np.concatenate([self._stack[:, width:], observations], axis=1)
        self._stack[flags.is_new] = pushed[flags.is_new]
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


@dataclass
class Pipeline:
    """The way from an env's observation to a model's input.

    Attributes:
        env: What is known of the env itself.
        stages: What stands in for its wrappers, from the env outwards.
        shape: The shape of an observation after the stages, or None if it is no array.
        doubts: The warnings about what may make the model's score wrong, each with its cure.
        notes: What else a reader of that score should know.
    """

    env: EnvRecord
    stages: list[Stage] = field(default_factory=list)
    shape: tuple[int, ...] | None = None
    doubts: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def report_missing(self, name: str, is_certain: bool, why: str) -> None:
        """Raise an `InputError` for a missing wrapper that surely matters, or else add a doubt."""
        cause = f"it was trained under {name}, {why}."
        cure = f"It needs the statistics. {PASS_STATISTICS}" if name == "VecNormalize" else PASS_ENV
        if is_certain:
            raise InputError(f"{cause} {cure}")
        self.doubts.append(f"{cause} That matters if it changed the observations. {cure}")

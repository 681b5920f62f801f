"""Repeating the work of any wrapper, by putting the observations through copies of it."""

import copy
import math
from typing import Any, Self

import gymnasium as gym
import numpy as np
from gymnasium.utils.env_checker import data_equivalence

from dispatch_env.engine.compiling.record import Array
from dispatch_env.envs.wrappers import has_own_masks, inner_env, is_a, single_space, unwrap
from dispatch_env.errors import InputError
from dispatch_env.user_models.pipeline import Stage, StepFlags, row

_TRIAL_STEPS = 24
_MEMORYLESS = (
    "NormalizeObservation",
    "TransformAction",
    "TransformObservation",
    "VectorizeTransformObservation",
)
# What a wrapper's copy may still read from its env.
_OF_THE_CORE = ("scenario", "observation_names")
_OF_A_VECTOR_ENV = ("num_envs", "single_observation_space", "single_action_space")


class WrapperCopies(Stage):
    """The stage for any wrapper. Each lane has a copy of the wrapper, around an `EchoEnv`."""

    def __init__(self, wrapper: Any) -> None:
        self._original = _copy_of(wrapper)
        self._copies: list[_Copy] = []
        self.remembers = not any(is_a(wrapper, name) for name in _MEMORYLESS)

    def fresh(self) -> Self:
        """Return one whose lanes have no copies yet."""
        stage = copy.copy(self)
        stage._copies = []
        return stage

    def observe(self, observations: Any, masks: Array, flags: StepFlags) -> tuple[Any, Array]:
        """Reset or step each copy whose lane has a new job."""
        self._copies = self._copies or [self._original.clone() for _ in masks]
        for lane in np.flatnonzero(flags.is_new).tolist():
            self._copies[lane].show(row(observations, lane), masks[lane], flags.is_first[lane])
        seen = _stacked([each.observation for each in self._copies])
        return seen, np.array([each.masks for each in self._copies])

    def act(self, actions: Array) -> Array:
        """Pass each action through its lane's copy."""
        return np.array([each.act(one) for each, one in zip(self._copies, actions, strict=True)])


def is_seen_to_alter(wrapper: Any) -> bool:
    """Return whether a wrapper changes some made-up observations. Its own code may raise."""
    stage, space = (
        WrapperCopies(wrapper),
        copy.deepcopy(single_space(inner_env(wrapper), "observation")),
    )
    servers = getattr(single_space(inner_env(wrapper), "action"), "n", 1)
    masks, alters = np.ones((1, servers), bool), False
    actions = copy.deepcopy(single_space(wrapper, "action"))
    random = np.random.default_rng(0)
    space.seed(0)
    actions.seed(0)
    for step in range(_TRIAL_STEPS):
        given = space.sample()
        if isinstance(space, gym.spaces.Box):  # a raw feature's bound is far above its usual values
            scale = 10.0 ** (step % 4 - 1)
            given = np.clip(random.exponential(scale, space.shape), space.low, space.high)
            given = given.astype(space.dtype)
        flags = StepFlags(np.array([True]), np.array([step == 0]))
        seen = row(stage.observe(_stacked([given]), masks, flags)[0], 0)
        if isinstance(seen, np.ndarray) and np.isnan(seen).any():
            raise InputError("it shows the model a reward or an info, which only a real env has")
        alters |= not data_equivalence(seen, given, exact=True)
        stage.act(np.array([actions.sample()]))
    return alters


def _stacked(rows: list[Any]) -> Any:
    if isinstance(rows[0], dict):
        return {key: _stacked([each[key] for each in rows]) for key in rows[0]}
    return np.array(rows)


def _repeated(observation: Any, count: int) -> Any:
    return row(_stacked([observation]), np.zeros(count, int))


class _Unknown(dict[str, Any]):
    """An info whose every figure is NaN, so that an observation that uses one gives itself away."""

    def __missing__(self, key: str) -> float:
        return math.nan


class EchoEnv(gym.Env[Any, Any]):
    """An env that returns whichever observation it was last given, and notes the actions."""

    def __init__(self, observation_space: Any, action_space: Any) -> None:
        self.observation_space, self.action_space = observation_space, action_space
        self.observation: Any = None
        self.masks: Any = None
        self.actions: list[Any] = []

    def reset(self, **_: Any) -> Any:
        """Return the observation."""
        return self.observation, {}

    def step(self, action: Any) -> Any:
        """Note the action, and return the observation."""
        self.actions.append(action)
        return self.observation, math.nan, False, False, _Unknown()

    def action_masks(self) -> Any:
        """Return the masks."""
        return self.masks


class _VectorEcho(EchoEnv):
    """An `EchoEnv` for a Gymnasium vector wrapper. All of its envs show the same observation."""

    num_envs = 1

    def reset(self, **_: Any) -> Any:
        return _repeated(self.observation, self.num_envs), {}

    def step(self, action: Any) -> Any:
        self.actions.append(action[0])
        never, rewards = np.zeros(self.num_envs, bool), np.full(self.num_envs, math.nan)
        return _repeated(self.observation, self.num_envs), rewards, never, never, _Unknown()


class _VecEcho(_VectorEcho):
    """An `EchoEnv` for a wrapper of Stable-Baselines3's `VecEnv`."""

    def reset(self, **_: Any) -> Any:
        return super().reset()[0]

    def step_async(self, action: Any) -> None:
        self._stepped = super().step(action)

    def step_wait(self) -> Any:
        return *self._stepped[:3], [_Unknown() for _ in range(self.num_envs)]


class _Copy:
    """One lane's copy of a wrapper of single envs."""

    echo = EchoEnv

    def __init__(self, wrapper: Any) -> None:
        inner, core = inner_env(wrapper), unwrap(wrapper)[0]
        self._echo = self.echo(inner.observation_space, inner.action_space)
        for source, names in ((core, _OF_THE_CORE), (inner, _OF_A_VECTOR_ENV)):
            vars(self._echo).update({n: getattr(source, n) for n in names if hasattr(source, n)})
        memo: dict[int, Any] = {id(inner): self._echo, id(core): self._echo}
        is_normaliser = is_a(wrapper, "NormalizeObservation")
        # All copies read the live statistics, and none writes to them.
        self._statistics = wrapper.obs_rms if is_normaliser else None
        memo[id(self._statistics)] = self._statistics
        self._wrapper = memo[id(wrapper)] = object.__new__(type(wrapper))
        vars(self._wrapper).update(copy.deepcopy(self._state_of(wrapper), memo))
        if is_normaliser:
            self._wrapper.update_running_mean = False
        # A clock in the observation never ran past the end of a training episode.
        self._period = vars(wrapper).get("max_timesteps") or vars(wrapper).get("_max_steps")
        self._steps = 0
        self._action: Any = 0
        self.observation: Any = None
        self.masks: Any = None

    def clone(self) -> Self:
        """Return another copy, which shares only spaces and statistics with this one."""
        shared = [*vars(self._echo).values(), self._statistics]
        return copy.deepcopy(
            self, {id(each): each for each in shared if each is not self._echo.actions}
        )

    def show(self, observation: Any, masks: Array, is_first: bool) -> None:
        echo, wrapper = self._echo, self._wrapper
        echo.observation, echo.masks, echo.actions = observation, masks, []
        self._steps = 0 if is_first or self._steps + 1 == self._period else self._steps + 1
        if self._steps == 0:
            self.observation = self._reset()
        elif isinstance(wrapper, gym.ActionWrapper | gym.vector.VectorActionWrapper):
            self.observation = observation
        else:
            self.observation = self._step()
            if echo.actions != [self._action]:
                raise InputError("it changes or repeats actions in its step")
        self.masks = wrapper.action_masks() if has_own_masks(wrapper) else masks

    def act(self, action: Any) -> Any:
        self._action, wrapper = action, self._wrapper
        if isinstance(wrapper, gym.vector.VectorActionWrapper):
            return wrapper.actions(_repeated(action, wrapper.num_envs))[0]
        return wrapper.action(action) if isinstance(wrapper, gym.ActionWrapper) else action

    def _state_of(self, wrapper: Any) -> dict[str, Any]:
        return dict(vars(wrapper))

    def _reset(self) -> Any:
        return self._wrapper.reset()[0]

    def _step(self) -> Any:
        return self._wrapper.step(self._action)[0]


class _VectorCopy(_Copy):
    echo = _VectorEcho

    def _reset(self) -> Any:
        return row(super()._reset(), 0)

    def _step(self) -> Any:
        return row(self._wrapper.step(_repeated(self._action, self._wrapper.num_envs))[0], 0)


class _VecCopy(_VectorCopy):
    echo = _VecEcho

    def __getstate__(self) -> dict[str, Any]:
        """Take the wrapper apart, since its attribute look-up recurses while it is rebuilt."""
        return vars(self) | {"_wrapper": (type(self._wrapper), vars(self._wrapper))}

    def __setstate__(self, state: dict[str, Any]) -> None:
        kind, attributes = state["_wrapper"]
        vars(self).update(state, _wrapper=object.__new__(kind))
        vars(self._wrapper).update(attributes)

    def _state_of(self, wrapper: Any) -> dict[str, Any]:
        return dict(vars(wrapper), class_attributes={})  # those cannot be copied

    def _reset(self) -> Any:
        return row(self._wrapper.reset(), 0)


def _copy_of(wrapper: Any) -> _Copy:
    if isinstance(wrapper, gym.Wrapper):
        return _Copy(wrapper)
    return (_VecCopy if is_a(wrapper, "VecEnv") else _VectorCopy)(wrapper)

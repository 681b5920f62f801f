"""The adapter from the native vector envs to Stable-Baselines3's `VecEnv`."""

import time
import warnings
from typing import Any

import numpy as np
from stable_baselines3.common.vec_env.base_vec_env import VecEnv, VecEnvIndices, VecEnvStepReturn

from dispatch_env import Autoscaler, AutoscaleVectorEnv, DispatchVectorEnv, InputError, InputWarning
from dispatch_env.autoscale.intervals import intervals_of
from dispatch_env.engine.api import Array
from dispatch_env.envs.env_record import inform_learner
from dispatch_env.envs.episodes import episodes_of
from dispatch_env.scenario.loading import ScenarioLike


class BatchedVecEnv(VecEnv):
    """A `VecEnv` whose envs are rows of one array, and so are no Python objects of their own."""

    _actions: Array = np.zeros(0)

    def step_async(self, actions: Array) -> None:
        """Keep the actions for `step_wait`."""
        self._actions = actions

    def close(self) -> None:
        """Do nothing, since arrays need no closing."""

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        """Return an attribute, which all the envs share, once for each index."""
        return [getattr(self, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        """Refuse: the envs' settings are compiled in when they are made."""
        raise AttributeError(f"{attr_name} cannot be set. Pass settings to make_sb3_env instead.")

    def env_method(self, method_name: str, *args: Any, **kwargs: Any) -> list[Any]:
        """Refuse."""
        raise AttributeError(f"the envs have no method {method_name!r} of their own.")

    def env_is_wrapped(self, wrapper_class: type, indices: VecEnvIndices = None) -> list[bool]:
        """Return False for each index. Wrap the whole `VecEnv` instead, as `VecMonitor` does."""
        return [False for _ in self._get_indices(indices)]


class DispatchVecEnv(BatchedVecEnv):
    """A `VecEnv` over either native vector env. `make_sb3_env` explains the arguments."""

    def __init__(
        self,
        scenario: ScenarioLike,
        num_envs: int,
        kind: type[DispatchVectorEnv | AutoscaleVectorEnv] = DispatchVectorEnv,
        **env_arguments: Any,
    ) -> None:
        if "autoreset_mode" in env_arguments:
            raise InputError("a VecEnv always resets in the same step: leave out autoreset_mode.")
        self._envs = kind(num_envs, scenario, autoreset_mode="Disabled", **env_arguments)
        # Through these a policy or an autoscaler acts.
        self._episodes: Any = episodes_of(self._envs) or intervals_of(self._envs)
        self.scenario = self._envs.scenario
        self.observation_names = self._envs.observation_names
        super().__init__(
            self._envs.num_envs, self._envs.single_observation_space, self._envs.single_action_space
        )
        self._returns, self._lengths = np.zeros(self.num_envs), np.zeros(self.num_envs, int)
        self._made_at = time.time()

    def reset(self) -> Array:
        """Begin an episode in every env, with the seeds and options that were set for it."""
        observations = self._restart(np.array([not each for each in self._options]), self._seeds)
        for index, options in enumerate(self._options):
            if options:
                only = np.arange(self.num_envs) == index
                observations = self._restart(only, self._seeds, options)
        self._reset_seeds()
        self._reset_options()
        if isinstance(self._envs, DispatchVectorEnv):
            inform_learner(self)
        return observations

    def step_wait(self) -> VecEnvStepReturn:
        """Step every env, and restart those whose episode has ended. The arrays are new."""
        observations, rewards, _, truncated, info = self._envs.step(self._actions)
        infos = _by_env(info | {"TimeLimit.truncated": truncated})
        self._returns += rewards
        self._lengths += 1
        if truncated.any():
            for index in np.flatnonzero(truncated):
                infos[index]["terminal_observation"] = observations[index]
                infos[index]["episode"] = {
                    "r": round(float(self._returns[index]), 6),
                    "l": int(self._lengths[index]),
                    "t": round(time.time() - self._made_at, 6),
                }
            observations = self._restart(truncated)
        return observations, rewards.astype(np.float32), truncated, infos

    def _restart(
        self,
        mask: Array,
        seeds: list[int | None] | None = None,
        options: dict[str, Any] | None = None,
    ) -> Array:
        options = (options or {}) | {"reset_mask": mask}
        observations, info = self._envs.reset(seed=seeds, options=options)
        self._returns[mask] = self._lengths[mask] = 0
        restarted = _by_env({name: values[mask] for name, values in info.items()})
        for index, own in zip(np.flatnonzero(mask), restarted, strict=False):  # none, if empty
            self.reset_infos[index] = own
        return observations

    def get_images(self) -> list[Array | None]:
        """Return each env's picture. Like a `DummyVecEnv`, it warns if they draw none."""
        if self.render_mode == "rgb_array":
            return list(self._envs.render() or ())
        warning = 'the envs draw no pictures. Pass render_mode="rgb_array" to make_sb3_env.'
        warnings.warn(warning, InputWarning, stacklevel=2)
        return [None] * self.num_envs

    def _actions_of(self, autoscaler: Autoscaler) -> Array:
        return np.asarray(autoscaler.act(self._envs))

    def close(self) -> None:
        """Close the envs."""
        self._envs.close()

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        """Return an attribute, which all the envs share, once for each index."""
        is_space = attr_name in ("observation_space", "action_space")  # those of one env
        value = getattr(self if is_space else self._envs, attr_name)
        return [value for _ in self._get_indices(indices)]

    def env_method(self, method_name: str, *args: Any, **kwargs: Any) -> list[Any]:
        """Return each env's `action_masks`. Only dispatching envs have it, and they no other."""
        if method_name != "action_masks" or not isinstance(self._envs, DispatchVectorEnv):
            return super().env_method(method_name)
        return list(self._envs.action_masks()[list(self._get_indices(kwargs.get("indices")))])


def _by_env(info: dict[str, Array]) -> list[dict[str, Any]]:
    """Return a vector env's info as a dict for each env, without the masks of its keys."""
    names = [name for name in info if not name.startswith("_")]
    columns = [info[name].tolist() if info[name].ndim == 1 else info[name] for name in names]
    return [dict(zip(names, row)) for row in zip(*columns)]  # noqa: B905

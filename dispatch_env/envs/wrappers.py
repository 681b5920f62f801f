"""Looking through the wrappers around an env: Gymnasium's, single and vector, and a `VecEnv`'s.

Stable-Baselines3's classes are known by their names, since importing them would import torch.
"""

from typing import Any

import gymnasium as gym

_LIBRARIES = ("gymnasium", "stable_baselines3", "rl_zoo3")
# Those of the libraries' wrappers that pass every observation and action on as it is.
_TRANSPARENT = {
    "Autoreset",
    "ClipReward",
    "DictInfoToList",
    "HumanRendering",
    "Monitor",
    "NormalizeReward",
    "OrderEnforcing",
    "PassiveEnvChecker",
    "PatchedTimeLimit",  # the RL Zoo puts it in place of every TimeLimit
    "RecordEpisodeStatistics",
    "RecordVideo",
    "RenderCollection",
    "TimeLimit",
    "TransformReward",
    "VecCheckNan",
    "VecMonitor",
    "VecVideoRecorder",
    "VectorizeTransformReward",
}
_ALTERING = (
    gym.ObservationWrapper,
    gym.ActionWrapper,
    gym.vector.VectorObservationWrapper,
    gym.vector.VectorActionWrapper,
)


def is_a(thing: object, class_name: str) -> bool:
    """Return whether something is of a class of Gymnasium's or Stable-Baselines3's."""
    return any(_library_name(kind) == class_name for kind in type(thing).__mro__)


def is_exactly(thing: object, class_name: str) -> bool:
    """Like `is_a`, but a subclass does not count."""
    return _library_name(type(thing)) == class_name


def _library_name(kind: type) -> str | None:
    return kind.__name__ if kind.__module__.partition(".")[0] in _LIBRARIES else None


def inner_env(env: Any) -> Any:
    """Return what a wrapper wraps, or the first of a list of envs in this process; or else None."""
    if isinstance(env, gym.Wrapper | gym.vector.VectorWrapper):
        return env.env
    if is_a(env, "VecEnvWrapper"):
        return env.venv
    return env.envs[0] if is_list_of_envs(env) else None


def is_list_of_envs(env: Any) -> bool:
    """Return whether a vector env steps single envs, in this process."""
    return isinstance(env, gym.vector.SyncVectorEnv) or is_a(env, "DummyVecEnv")


def single_space(env: Any, kind: str) -> gym.Space[Any]:
    """Return the "observation" or "action" space of an env, or of each in a vector env."""
    is_batched = isinstance(env, gym.vector.VectorEnv)
    space: gym.Space[Any] = getattr(env, f"{'single_' * is_batched}{kind}_space")
    return space


def unwrap(env: Any) -> tuple[Any, list[Any]]:
    """Return the innermost env, and from it outwards the wrappers that may matter to a model."""
    wrappers = []
    while (inner := inner_env(env)) is not None:
        if not (is_list_of_envs(env) or _is_transparent(env)):
            wrappers.append(env)
        env = inner
    return env, wrappers[::-1]


def wrappers_named_in(description: str) -> list[str]:
    """Return the wrappers that may matter to a model, as an env's `str` names them."""
    names = [name.partition(",")[0] for name in description.split("<")[1:]]
    outside = names[: names.index("DispatchEnv")] if "DispatchEnv" in names else []
    return [name for name in reversed(outside) if name not in _TRANSPARENT]


def surely_alters(wrapper: Any) -> bool:
    """Return whether a wrapper is known to change observations or actions. Others might."""
    if isinstance(wrapper, _ALTERING) or is_a(wrapper, "VecNormalize"):
        return True
    inner = inner_env(wrapper)
    is_same = wrapper.observation_space == inner.observation_space
    return not is_same or wrapper.action_space != inner.action_space or has_own_masks(wrapper)


def has_own_masks(wrapper: Any) -> bool:
    """Return whether a wrapper has action masks of its own, as sb3-contrib's `ActionMasker` has."""
    return hasattr(type(wrapper), "action_masks")


def _is_transparent(wrapper: Any) -> bool:
    if is_exactly(wrapper, "VecNormalize"):
        return not wrapper.norm_obs
    only_rewards = (gym.RewardWrapper.step, gym.vector.VectorRewardWrapper.step)
    return _library_name(type(wrapper)) in _TRANSPARENT or type(wrapper).step in only_rewards

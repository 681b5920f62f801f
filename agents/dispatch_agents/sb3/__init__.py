"""The adapter for users' own Stable-Baselines3 models. Importing this file imports no torch."""

from typing import TYPE_CHECKING, Any

from dispatch_agents.catalogue import learns_autoscaler
from dispatch_agents.optional_dependencies import require_agents_extra
from dispatch_env import AutoscaleVectorEnv, DispatchVectorEnv
from dispatch_env.scenario.loading import ScenarioLike

if TYPE_CHECKING:
    from stable_baselines3.common.vec_env import VecEnv


def make_sb3_env(
    scenario: ScenarioLike = "two-servers",
    num_envs: int = 16,
    *,
    seed: int | None = None,
    learn: str = "dispatcher",
    **env_arguments: Any,
) -> "VecEnv":
    """Make a vector env for training your own Stable-Baselines3 model.

    It gives what a `DummyVecEnv` of single envs in `Monitor`s would, but steps them all in one
    compiled call. So a model logs `rollout/ep_rew_mean` once the first episodes have ended.

    Args:
        scenario: A name, a TOML file, a dict or a `Scenario`.
        num_envs: The number of independent farms.
        seed: The first `reset` seeds env i with seed + i. A model's own seed replaces it.
        learn: "dispatcher" for the envs of `Dispatch-v0`, or "autoscaler" for those of
            `Autoscale-v0`.
        **env_arguments: Further arguments of `DispatchVectorEnv` or `AutoscaleVectorEnv`, such as
            `max_episode_steps`. For dispatching, `load` may be a list with one for each env.

    Returns:
        A Stable-Baselines3 `VecEnv`.

    Raises:
        MissingExtraError: The `agents` extra is not installed.

    Example:
        >>> from stable_baselines3 import PPO
        >>> from dispatch_agents import make_sb3_env
        >>> env = make_sb3_env("two-servers", num_envs=4, seed=0)
        >>> model = PPO("MlpPolicy", env, n_steps=16, n_epochs=1, device="cpu").learn(64)
        >>> model.predict(env.reset())[0].shape
        (4,)
    """
    kind = AutoscaleVectorEnv if learns_autoscaler(learn) else DispatchVectorEnv
    require_agents_extra("make_sb3_env")
    from dispatch_agents.sb3.vec_env import DispatchVecEnv

    env = DispatchVecEnv(scenario, num_envs, kind, **env_arguments)
    if seed is not None:
        env.seed(seed)
    return env

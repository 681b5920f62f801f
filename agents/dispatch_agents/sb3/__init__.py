"""Everything that needs Stable-Baselines3 and torch. Importing this file imports neither."""

from typing import TYPE_CHECKING, Any

from dispatch_agents.optional_dependencies import require_agents_extra
from dispatch_env.scenario.loading import ScenarioLike

if TYPE_CHECKING:
    from stable_baselines3.common.vec_env import VecEnv


def make_sb3_env(
    scenario: ScenarioLike = "two-servers",
    num_envs: int = 16,
    *,
    seed: int | None = None,
    **env_arguments: Any,
) -> "VecEnv":
    """Return a Stable-Baselines3 `VecEnv` over the native vector env.

    It returns what a `DummyVecEnv` of single envs would, but steps them all in one compiled call.

    Args:
        scenario: A name, a TOML file, a dict or a `Scenario`.
        num_envs: The number of copies.
        seed: The first `reset` seeds env i with seed + i. A model's own seed replaces it.
        **env_arguments: `DispatchVectorEnv`'s, such as `max_episode_steps` and `sort_servers`.

    Raises:
        MissingExtraError: The `agents` extra is not installed.
    """
    require_agents_extra("make_sb3_env")
    from dispatch_agents.sb3.vec_env import DispatchVecEnv

    env = DispatchVecEnv(scenario, num_envs, **env_arguments)
    if seed is not None:
        env.seed(seed)
    return env

"""`DispatchVectorEnv`: the Gymnasium vector environment of many independent farms."""

from collections.abc import Sequence

from gymnasium.vector import AutoresetMode

from dispatch_env.engine.compiling.record import Array
from dispatch_env.envs.autoreset import NativeVectorEnv, read_time_limit
from dispatch_env.envs.episodes import Episodes
from dispatch_env.envs.loads import read_loads
from dispatch_env.envs.single import DispatchEnv
from dispatch_env.errors import whole_number
from dispatch_env.lookup import AutoscalerLike
from dispatch_env.scenario.loading import ScenarioLike
from dispatch_env.traces.reading import TraceLike
from dispatch_env.workload import load_workload

EPISODE_STEPS = 10_000


class DispatchVectorEnv(NativeVectorEnv):
    """Many independent copies of `DispatchEnv`, which one compiled call steps together.

    Make it with `gym.make_vec("dispatch_env:Dispatch-v0", num_envs=1024)`. It returns exactly what
    Gymnasium's `SyncVectorEnv` of single envs would. `DispatchEnv` describes the step, the spaces
    and the rewards. These things differ:

    - Actions, observations, rewards, flags and action masks have a row for each env.
    - Each cost in the info is an array. Its mask, such as `_holding_cost`, tells which envs took a
      step. With `full_info`, those that were reset count too.
    - The env has its own time limit, and begins a new episode by itself, with an empty farm, where
      one has ended.
    - A seed s seeds env i with s + i.

    Args:
        num_envs: The number of copies.
        scenario: A name, a TOML file, a dict or a `Scenario`.
        max_episode_steps: The steps after which an episode is truncated. None or -1 sets no limit.
        autoreset_mode: An `AutoresetMode`, or its value. After an episode's last step, "NextStep"
            spends the next step on the reset and ignores that env's action. "SameStep" resets at
            once, and puts the last observation in the info as `final_obs`. "Disabled" leaves the
            reset to you.
        load: The load to run at, in place of the scenario's, or a list with one for each env. With
            a trace, it rescales the trace's time.
        trace: A `Trace` or a job log. Each env plays it from a random job of its own.
        reward: "immediate" or "accrued", as for `DispatchEnv`.
        observation: "scaled" or "raw", as for `DispatchEnv`.
        sort_servers: Whether identical servers are shown in order of their backlogs.
        render_mode: "rgb_array" or "ansi".
        threads: How many threads share a step. More than one pays from about 10,000 envs on, and
            changes no result.
        autoscaler: What scales the managed servers, as for `DispatchEnv`. Each env has its own.
        load_range: The lowest and the highest load, between which each episode draws its own.
        full_info: Whether every info has the same keys, and the `action_mask` among them.

    Attributes:
        scenario: The `Scenario`.
        observation_names: The name of each feature.

    Example:
        >>> import gymnasium as gym
        >>> envs = gym.make_vec("dispatch_env:Dispatch-v0", num_envs=8, scenario="two-servers")
        >>> observations, infos = envs.reset(seed=0)
        >>> least_work = observations[:, :2].argmin(axis=1)
        >>> observations, rewards, terminated, truncated, infos = envs.step(least_work)
        >>> observations.shape, rewards.shape
        ((8, 3), (8,))
    """

    metadata = DispatchEnv.metadata
    _episodes: Episodes

    def __init__(
        self,
        num_envs: int = 1,
        scenario: ScenarioLike = "two-servers",
        *,
        max_episode_steps: int | None = EPISODE_STEPS,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        load: float | Sequence[float] | Array | None = None,
        trace: TraceLike | None = None,
        reward: str = "immediate",
        observation: str = "scaled",
        sort_servers: bool = False,
        render_mode: str | None = None,
        threads: int = 1,
        autoscaler: AutoscalerLike | None = None,
        load_range: Sequence[float] | None = None,
        full_info: bool = False,
    ) -> None:
        lanes, steps = whole_number("num_envs", num_envs, 1), read_time_limit(max_episode_steps)
        given = load_workload(scenario, trace)
        workload, loads = read_loads(given, load, load_range, autoscaler, lanes)
        settings = (reward, observation, sort_servers, render_mode, threads)
        episodes = Episodes(workload, lanes, steps, *settings, loads=loads)
        super().__init__(episodes, autoreset_mode, full_info)
        self.render_mode = render_mode

    def _mask_info(self, lanes: Array) -> dict[str, Array]:
        masks = self._episodes.masks_for_info() * lanes[:, None]
        return {"action_mask": masks, "_action_mask": lanes.copy()}

    def action_masks(self) -> Array:
        """Return a row for each env: which actions lead to an open server that is not full."""
        return self._episodes.action_masks()

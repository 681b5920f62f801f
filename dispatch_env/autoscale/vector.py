"""`AutoscaleVectorEnv`: the Gymnasium vector environment in which agents scale many farms."""

from gymnasium.vector import AutoresetMode

from dispatch_env.autoscale.intervals import Intervals
from dispatch_env.autoscale.single import AutoscaleEnv
from dispatch_env.autoscaler import Autoscaler
from dispatch_env.engine.compiling.record import Array
from dispatch_env.envs.autoreset import NativeVectorEnv, read_time_limit
from dispatch_env.errors import whole_number
from dispatch_env.policy import Policy
from dispatch_env.scenario.loading import ScenarioLike
from dispatch_env.traces.reading import TraceLike
from dispatch_env.workload import load_workload

EPISODE_INTERVALS = 1440  # one period of the named scenarios


class AutoscaleVectorEnv(NativeVectorEnv):
    """Many independent copies of `AutoscaleEnv`, which one compiled call steps together.

    Make it with `gym.make_vec("dispatch_env:Autoscale-v0", num_envs=64)`. It returns exactly what
    Gymnasium's `SyncVectorEnv` of single envs would. It differs from `AutoscaleEnv` as
    `DispatchVectorEnv` does from `DispatchEnv`.

    Args:
        num_envs: The number of copies.
        scenario: A name, a TOML file, a dict or a `Scenario`. It must have managed servers.
        max_episode_steps: The steps after which an episode is truncated. None or -1 sets no limit.
        autoreset_mode: An `AutoresetMode`, or its value, as for `DispatchVectorEnv`.
        policy: What dispatches the jobs, as for `AutoscaleEnv`.
        load: The load to run at, in place of the scenario's. With a trace, it rescales the trace's
            time.
        trace: A `Trace` or a job log. Each env plays it from a random job of its own.
        action: "count" or "change", as for `AutoscaleEnv`.
        max_change: The largest change of `action="change"`.
        observation: "scaled" or "raw", as for `AutoscaleEnv`.
        render_mode: "rgb_array" or "ansi".
        full_info: Whether the info of `reset` has the keys of a step's, with costs of 0.

    Attributes:
        scenario: The `Scenario`.
        observation_names: The name of each feature.

    Example:
        >>> import gymnasium as gym
        >>> from dispatch_baselines import make_autoscaler
        >>> envs = gym.make_vec("dispatch_env:Autoscale-v0", num_envs=8, scenario="bursty-cycle")
        >>> hpa = make_autoscaler("hpa:target=0.8,window=30", "bursty-cycle")
        >>> observations, infos = envs.reset(seed=0)
        >>> observations, rewards, terminated, truncated, infos = envs.step(hpa.act(envs))
        >>> observations.shape, rewards.shape
        ((8, 11), (8,))
    """

    metadata = AutoscaleEnv.metadata
    _episodes: Intervals

    def __init__(
        self,
        num_envs: int = 1,
        scenario: ScenarioLike = "daily-cycle",
        *,
        max_episode_steps: int | None = EPISODE_INTERVALS,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        policy: Policy | str | None = None,
        load: float | None = None,
        trace: TraceLike | None = None,
        action: str = "count",
        max_change: int | None = None,
        observation: str = "scaled",
        render_mode: str | None = None,
        full_info: bool = False,
    ) -> None:
        lanes, steps = whole_number("num_envs", num_envs, 1), read_time_limit(max_episode_steps)
        workload = load_workload(scenario, trace).at_load(load)
        intervals = Intervals(
            workload, lanes, steps, policy, observation, action, max_change, render_mode
        )
        super().__init__(intervals, autoreset_mode, full_info)
        self.render_mode = render_mode

    def _actions_of(self, autoscaler: Autoscaler) -> Array:
        return self._episodes.actions_of(autoscaler)

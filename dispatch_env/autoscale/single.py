"""`AutoscaleEnv`: the Gymnasium environment in which an agent scales one farm."""

import operator
from typing import Any, SupportsIndex

import gymnasium as gym
import numpy as np

from dispatch_env.autoscale.intervals import Intervals
from dispatch_env.autoscaler import Autoscaler
from dispatch_env.engine.compiling.record import Array
from dispatch_env.envs.json_spec import KeepsJsonSpec
from dispatch_env.envs.single import DispatchEnv
from dispatch_env.envs.stepping import REWARD
from dispatch_env.errors import InputError, shown, true_or_false
from dispatch_env.policy import Policy
from dispatch_env.scenario.loading import ScenarioLike
from dispatch_env.traces.reading import TraceLike
from dispatch_env.workload import load_workload


class AutoscaleEnv(gym.Env[Array, Any]):
    """Decide how many of a farm's managed servers to hold, at the least cost in the long run.

    A server that is held costs energy. One that is released finishes its jobs and switches off, and
    then needs a setup before it can take jobs again. One step is one of the scenario's intervals:
    the agent sets the number of held servers, and a fixed policy dispatches the interval's jobs.

    Make the env with `gym.make("dispatch_env:Autoscale-v0", scenario="bursty-cycle")`.

    **Action space.** `Discrete(m)` for m managed servers: action i holds the first i + 1 of them.
    With `action="change"` it is `Discrete(2k + 1)` for k = `max_change`: action i changes the
    number by i − k, as far as that stays from 1 to m.

    **Observation space.** A flat float32 `Box` of what monitoring would show. `observation_names`
    lists the features, which are those of `Metrics`:

    - `held` and `ready`: the servers that are held, and those of them that take jobs.
    - `utilisation`: the share of the last interval for which the ready servers were busy.
    - `jobs`, and `work` if the dispatcher sees sizes: what is in the farm now.
    - `rate`: the arrivals per unit time in the last interval. `rate_4`, `rate_16` and `rate_64`
      are smoothed over about that many intervals.
    - `phase_sin` and `phase_cos`: the clock as an angle, where the arrivals follow a profile.

    **Rewards.** The reward is minus all that the jobs and the servers cost during the interval.

    **Starting state.** The farm is empty, and all servers are held and ready. A profile begins at
    its time 0 after a seed, and otherwise goes on from where the last episode ended. A trace begins
    at a random job.

    **Episode end.** The task is continuing, so `terminated` is never set. `truncated` is set at the
    end of a trace, and by the time limit of `gym.make`, which is 1,440 steps unless you pass
    `max_episode_steps`.

    **Info.** A step's info splits its cost by kind, as that of `DispatchEnv` does.

    Args:
        scenario: A name, a TOML file, a dict or a `Scenario`. It must have managed servers.
        policy: What dispatches the jobs: a spec such as "jsq:d=2", or a baseline, an agent or a
            compiled policy. The default is "lwl", or "jsq" if the dispatcher sees only counts, or
            "rr" if it sees nothing.
        load: The load to run at, in place of the scenario's. With a trace, it rescales the trace's
            time.
        trace: A `Trace` or a job log, in place of the scenario's arrivals and sizes.
        action: "count" or "change", as described above.
        max_change: The largest change of `action="change"`. The default is an eighth of the
            managed servers, rounded up.
        observation: "scaled" shows servers as a share of all. It shows jobs, work and rates as
            log₂(1 + q / unit), where the unit would just keep the whole farm busy. "raw" shows each
            quantity itself.
        render_mode: "rgb_array" draws the servers' states, and "ansi" gives them as text.
        full_info: Whether the info of `reset` has the keys of a step's, with costs of 0.

    Attributes:
        scenario: The `Scenario`.
        observation_names: The name of each feature.

    Example:
        >>> import gymnasium as gym
        >>> env = gym.make("dispatch_env:Autoscale-v0", scenario="daily-cycle", observation="raw")
        >>> env.unwrapped.observation_names[:4]
        ('held', 'ready', 'utilisation', 'jobs')
        >>> observation, info = env.reset(seed=0)
        >>> observation, reward, terminated, truncated, info = env.step(3)
        >>> observation, reward, terminated, truncated, info = env.step(5)
        >>> observation[:2].tolist()  # two of the six are still in their setups
        [6.0, 4.0]
    """

    metadata = DispatchEnv.metadata
    spec = KeepsJsonSpec()

    def __init__(
        self,
        scenario: ScenarioLike = "daily-cycle",
        *,
        policy: Policy | str | None = None,
        load: float | None = None,
        trace: TraceLike | None = None,
        action: str = "count",
        max_change: int | None = None,
        observation: str = "scaled",
        render_mode: str | None = None,
        full_info: bool = False,
    ) -> None:
        self._has_full_info = true_or_false("full_info", full_info)
        workload = load_workload(scenario, trace).at_load(load)
        self._episodes = Intervals(
            workload, 1, None, policy, observation, action, max_change, render_mode
        )
        self.render_mode = render_mode
        self.scenario = workload.scenario
        self.observation_names = self._episodes.observation_names
        self.observation_space = self._episodes.observation_space
        self.action_space = self._episodes.action_space
        self._seeded_from: np.random.Generator | None = None

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Array, dict[str, Any]]:
        """Begin an episode, and return its first observation and info.

        Args:
            seed: Picks the jobs. Without one, the stream of jobs carries on from the last episode.
            options: "time" is where in a profile the episode begins, and "trace_start" is the
                number of its first job in a trace.
        """
        start = self._episodes.read_start(options)
        super().reset(seed=seed)
        if self._seeded_from is not self.np_random:
            self._seeded_from = self.np_random
            self._episodes.simulation.seed(0, self.np_random)
        self._episodes.begin(np.zeros(1, np.int64), start)
        info = dict.fromkeys(self._episodes.cost_rows, 0.0) if self._has_full_info else {}
        return self._episodes.observe()[0], info

    def step(self, action: SupportsIndex) -> tuple[Array, float, bool, bool, dict[str, Any]]:
        """Run one interval, and return the observation, reward, terminated, truncated and info.

        Args:
            action: How many servers to hold, as described above. A bad action raises `InputError`,
                and leaves the env as it was.
        """
        try:
            actions = np.array([operator.index(action)], np.int64)
        except (TypeError, OverflowError):
            last = self._episodes.interface.num_actions - 1
            raise InputError(
                f"an action is one integer from 0 to {last}, not {shown(action)}."
            ) from None
        observations, figures, endings = self._episodes.step(actions)
        numbers = figures.ravel().tolist()
        info = {name: numbers[row] for name, row in self._episodes.cost_rows.items()}
        return observations[0], numbers[REWARD], False, endings > 0, info

    def render(self) -> Any:
        """Return the farm as the `render_mode` says, or None without one."""
        frames = self._episodes.render()
        return None if frames is None else frames[0]

    def _actions_of(self, autoscaler: Autoscaler) -> int:
        return int(self._episodes.actions_of(autoscaler)[0])

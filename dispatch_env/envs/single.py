"""The single environment."""

import operator
from typing import Any, SupportsIndex

import gymnasium as gym
import numpy as np

from dispatch_env.engine.compiling.record import Array
from dispatch_env.envs.env_record import inform_learner
from dispatch_env.envs.episodes import Episodes
from dispatch_env.envs.initial_state import read_initial_state
from dispatch_env.envs.rendering import FRAMES_PER_SECOND, RENDER_MODES
from dispatch_env.envs.stepping import REWARD
from dispatch_env.errors import InputError
from dispatch_env.scenario.loading import ScenarioLike
from dispatch_env.traces.reading import TraceLike

_ONLY_LANE = np.zeros(1, np.int64)


class DispatchEnv(gym.Env[Array, Any]):
    """Send each arriving job to one of a farm's servers, at the least cost in the long run.

    Make it with `gym.make("dispatch_env:Dispatch-v0", scenario="setup-delay")`.

    ## Actions

    `Discrete(servers)`: the server for the job that has just arrived. With `sort_servers`, the
    position at which that server is shown. A server at its capacity loses the job, and
    `action_masks()` tells which are not. Where the scenario has a query, it is `Discrete(d)`: one
    of the d servers that are shown. Where batches are kept whole, a step places a whole batch.

    ## Observations

    A flat float32 `Box`, named by `observation_names`: each server's backlog, whether it is off
    (on farms with setup delay), the job's size, its holding cost (where jobs draw their own) and
    its class (where there are several). "scaled" shows each quantity q as log₂(1 + q / its unit).
    "raw" shows q itself, and adds the number of jobs at each server.

    Other farms add what they need for each server: `jobs`, `ahead` and `behind` where jobs can
    overtake each other, `full`, `idle` and `service`. Random penalties are shown too. A dispatcher
    that sees only counts gets `jobs`, and nothing that depends on a size. Breakdowns add `down`,
    batches add `batch`, and a query adds each shown server's `speed`.

    A dispatcher that sees nothing gets the `gap` since the job before, and for each server a
    summary of its own decisions: `presumed`, `sent` and `quiet`.

    ## Rewards

    Minus the cost, which `info` splits into `holding_cost`, `running_cost` and `deadline_cost`,
    and where the scenario has them `switching_cost`, `backlog_cost` and `blocking_cost`.
    "immediate" charges what the decision commits; "accrued" charges what is incurred until the
    next arrival. Their long-run totals are the same.

    ## Start

    An empty farm. The options of `reset` can give `backlogs` or `queues`, their `setups`, the first
    job's `size`, `job_class` and `holding_cost`, and the `trace_start`.

    ## End

    The task is continuing, so `terminated` is never set. `truncated` is set at the end of a trace,
    and by `gym.make`'s time limit, which is 10,000 steps by default.

    Args:
        scenario: A name, a TOML file, a dict or a `Scenario`.
        load: Replaces the scenario's load, or rescales the trace's time.
        trace: A `Trace` or a job log. Each episode plays it from a random job onwards.
        reward: "immediate" or "accrued".
        observation: "scaled" or "raw".
        sort_servers: Show identical servers in backlog (or count) order, and map the action back.
        render_mode: "rgb_array" draws the queues, job sizes and power states; "ansi" gives text.

    Attributes:
        scenario: The `Scenario`.
        observation_names: The name of each feature.
    """

    metadata = {"render_modes": list(RENDER_MODES), "render_fps": FRAMES_PER_SECOND}  # noqa: RUF012

    def __init__(
        self,
        scenario: ScenarioLike = "two-servers",
        *,
        load: float | None = None,
        trace: TraceLike | None = None,
        reward: str = "immediate",
        observation: str = "scaled",
        sort_servers: bool = False,
        render_mode: str | None = None,
    ) -> None:
        self._episodes = Episodes(
            1,
            None,
            scenario=scenario,
            load=load,
            trace=trace,
            reward=reward,
            observation=observation,
            sort_servers=sort_servers,
            render_mode=render_mode,
        )
        self.render_mode = render_mode
        self.scenario = self._episodes.simulation.scenario
        self.observation_names = self._episodes.observation_names
        self.observation_space = self._episodes.observation_space
        self.action_space = self._episodes.action_space
        self._other_costs = list(self._episodes.cost_rows.items())[3:]
        self._action = np.zeros(1, np.int64)
        self._seeded_from: np.random.Generator | None = None

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Array, dict[str, Any]]:
        """Begin an episode. Without a seed, the stream of jobs carries on."""
        start = read_initial_state(options, self._episodes.simulation)
        super().reset(seed=seed)
        if self._seeded_from is not self.np_random:
            self._seeded_from = self.np_random
            self._episodes.simulation.seed(0, self.np_random)
        self._episodes.begin(_ONLY_LANE, start)
        inform_learner(self)
        return self._episodes.observe()[0], {}

    def step(self, action: SupportsIndex) -> tuple[Array, float, bool, bool, dict[str, Any]]:
        """Dispatch the job. A bad action raises `InputError` and leaves the env as it was."""
        try:
            self._action[0] = operator.index(action)
        except (TypeError, OverflowError):
            raise InputError(
                f"an action is one integer from 0 to {self.scenario.num_choices - 1}, "
                f"not {action!r}."
            ) from None
        observations, figures, endings = self._episodes.step(self._action)
        numbers = figures.ravel().tolist()
        info = {"holding_cost": numbers[1], "running_cost": numbers[2], "deadline_cost": numbers[3]}
        for name, row in self._other_costs:  # a loop over all would take a tenth of the step
            info[name] = numbers[row]
        return observations[0], numbers[REWARD], False, endings > 0, info

    def render(self) -> Any:
        """Return the farm as the `render_mode` says, or None without one."""
        frames = self._episodes.render()
        return None if frames is None else frames[0]

    def action_masks(self) -> Array:
        """Return which actions lead to a server that is not full, or all True if none does."""
        return np.asarray(self._episodes.action_masks()[0])

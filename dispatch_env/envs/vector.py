"""`DispatchVectorEnv`: the Gymnasium vector environment of many independent farms."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from dispatch_env.engine.compiling.record import Array
from dispatch_env.envs.episodes import Episodes, checked_actions
from dispatch_env.envs.initial_state import EMPTY, read_initial_state
from dispatch_env.envs.single import DispatchEnv
from dispatch_env.envs.stepping import REWARD
from dispatch_env.errors import InputError, one_of, whole_number
from dispatch_env.scenario.loading import ScenarioLike
from dispatch_env.traces.reading import TraceLike
from dispatch_env.workload import load_workload

EPISODE_STEPS = 10_000


class DispatchVectorEnv(VectorEnv[Array, Any, Array]):
    """Many independent copies of `DispatchEnv`, which one compiled call steps together.

    Make it with `gym.make_vec("dispatch_env:Dispatch-v0", num_envs=1024)`. It returns exactly what
    Gymnasium's `SyncVectorEnv` of single envs would. `DispatchEnv` describes the step, the spaces
    and the rewards. These things differ:

    - Actions, observations, rewards, flags and action masks have a row for each env.
    - Each cost in the info is an array. Its mask, such as `_holding_cost`, tells which envs took a
      step.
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
        load: The load to run at, in place of the scenario's. With a trace, it rescales the trace's
            time.
        trace: A `Trace` or a job log. Each env plays it from a random job of its own.
        reward: "immediate" or "accrued", as for `DispatchEnv`.
        observation: "scaled" or "raw", as for `DispatchEnv`.
        sort_servers: Whether identical servers are shown in order of their backlogs.
        render_mode: "rgb_array" or "ansi".
        threads: How many threads share a step. More than one pays from about 10,000 envs on, and
            changes no result.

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

    def __init__(
        self,
        num_envs: int = 1,
        scenario: ScenarioLike = "two-servers",
        *,
        max_episode_steps: int | None = EPISODE_STEPS,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        load: float | None = None,
        trace: TraceLike | None = None,
        reward: str = "immediate",
        observation: str = "scaled",
        sort_servers: bool = False,
        render_mode: str | None = None,
        threads: int = 1,
    ) -> None:
        self.num_envs = whole_number("num_envs", num_envs, 1)
        if not isinstance(autoreset_mode, AutoresetMode):
            one_of("autoreset_mode", autoreset_mode, (mode.value for mode in AutoresetMode))
        self.autoreset_mode = AutoresetMode(autoreset_mode)
        self.metadata = DispatchEnv.metadata | {"autoreset_mode": self.autoreset_mode}
        self.render_mode = render_mode
        unlimited = max_episode_steps in (None, -1)  # gym.make spells it -1
        steps = None if unlimited else whole_number("max_episode_steps", max_episode_steps, 1)
        workload = load_workload(scenario, trace).at_load(load)
        self._episodes = Episodes(
            workload, self.num_envs, steps, reward, observation, sort_servers, render_mode, threads
        )
        self.scenario = self._episodes.simulation.scenario
        self.observation_names = self._episodes.observation_names
        self.single_observation_space = self._episodes.observation_space
        self.single_action_space = self._episodes.action_space
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self._info_keys = [(key, f"_{key}", row) for key, row in self._episodes.cost_rows.items()]
        self._everyone = np.ones(self.num_envs, bool)
        self._ended = False  # whether an episode may be waiting for its reset

    def reset(
        self,
        *,
        seed: int | Sequence[int | None] | None = None,
        options: dict[str, Any] | None = None,
    ) -> tuple[Array, dict[str, Any]]:
        """Begin an episode in the envs, and return all the observations and an empty info.

        Args:
            seed: An int s seeds env i with s + i. A list gives each env a seed, or None.
            options: The starting state, as for `DispatchEnv.reset`. "backlogs" and "setups" may
                have a row for each env. "reset_mask", a bool array, limits the reset to some envs.
        """
        episodes, options = self._episodes, dict(options or {})
        lanes = self._lanes_in(options.pop("reset_mask", None))
        start = read_initial_state(options, episodes.simulation)
        seeds = self._seeds_in(seed)
        if isinstance(seed, int):
            super().reset(seed=seed)
        if not episodes.started:  # a first reset starts every env, whatever the mask
            lanes = np.arange(self.num_envs)
        for lane in lanes.tolist():
            if seeds[lane] is not None or not episodes.started:
                episodes.simulation.seed(lane, np.random.default_rng(seeds[lane]))
        episodes.begin(lanes, start)
        self._ended = bool(episodes.process.truncated.any())
        return episodes.observe(), {}

    def step(self, actions: Any) -> tuple[Array, Array, Array, Array, dict[str, Any]]:
        """Dispatch a job in each env, and return the observations, rewards, flags and info.

        Args:
            actions: An integer for each env. Bad actions raise `InputError`, and change nothing.
        """
        episodes = self._episodes
        actions = checked_actions(actions, self.num_envs)
        stepped = self._everyone
        if self._ended:
            stepped = ~episodes.process.truncated
            observations, figures, endings = self._step_and_restart(actions)
        else:
            observations, figures, endings = episodes.step(actions)
        truncated = episodes.process.truncated.copy()
        self._ended = endings > 0
        if self._ended and self.autoreset_mode == AutoresetMode.SAME_STEP:
            info = self._cost_info(np.where(truncated, 0.0, figures), ~truncated)
            info |= self._final_info(observations, figures, truncated)
            episodes.begin(np.flatnonzero(truncated), EMPTY)
            observations, self._ended = episodes.observe(), False
        else:
            info = self._cost_info(figures, stepped)
        return observations, figures[REWARD], np.zeros(self.num_envs, bool), truncated, info

    def render(self) -> tuple[Any, ...] | None:
        """Return each env's picture or text, or None without a `render_mode`."""
        frames = self._episodes.render()
        return None if frames is None else tuple(frames)

    def action_masks(self) -> Array:
        """Return a row for each env: which actions lead to a server that is not full."""
        return self._episodes.action_masks()

    def _step_and_restart(self, actions: Array) -> tuple[Array, Array, int]:
        """Step the envs whose episodes go on, and begin new episodes in the others."""
        episodes, resting = self._episodes, self._episodes.process.resting
        lanes = np.flatnonzero(episodes.process.truncated)
        if self.autoreset_mode == AutoresetMode.DISABLED:
            raise ResetNeeded(
                f"The episode of env {lanes[0]} has ended and autoreset is disabled. "
                'Call reset(options={"reset_mask": truncated}) first.'
            )
        resting[lanes] = True
        try:
            _, figures, endings = episodes.step(actions)
        finally:
            resting[lanes] = False
        episodes.begin(lanes, EMPTY)
        return episodes.observe(), figures, endings

    def _lanes_in(self, mask: Any) -> Array:
        if mask is None:
            return np.arange(self.num_envs)
        is_boolean = isinstance(mask, np.ndarray) and mask.dtype == bool
        if not is_boolean or np.shape(mask) != (self.num_envs,):
            raise InputError(f"reset_mask must be a bool array of shape ({self.num_envs},).")
        return np.flatnonzero(mask)

    def _seeds_in(self, seed: int | Sequence[int | None] | None) -> Sequence[int | None]:
        if seed is None:
            return [None] * self.num_envs
        if not isinstance(seed, Sequence | np.ndarray):
            first = whole_number("seed", seed, 0)
            return range(first, first + self.num_envs)
        if len(seed) != self.num_envs:
            raise InputError(f"give {self.num_envs} seeds, one for each env, not {len(seed)}.")
        return [None if each is None else whole_number("seed", each, 0) for each in seed]

    def _cost_info(self, figures: Array, mask: Array) -> dict[str, Any]:
        """Return the costs with their masks, or nothing if no env has any, as Gymnasium does."""
        info = {}
        if mask[0] or mask.any():  # the first test saves microseconds
            for name, mask_name, row in self._info_keys:
                info[name], info[mask_name] = figures[row], mask.copy()
        return info

    def _final_info(self, observations: Array, figures: Array, ended: Array) -> dict[str, Any]:
        """Return what same-step autoreset reports about the episodes that ended."""
        final_observations = np.full(len(ended), None, dtype=object)
        for lane in np.flatnonzero(ended):
            final_observations[lane] = observations[lane]
        return {
            "final_obs": final_observations,
            "_final_obs": ended.copy(),
            "final_info": self._cost_info(np.where(ended, figures, 0.0), ended),
            "_final_info": ended.copy(),
        }

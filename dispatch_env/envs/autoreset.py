"""What the native vector envs share: seeding, Gymnasium's three autoreset modes, and the info."""

import contextlib
from collections.abc import Mapping, Sequence
from typing import Any, Protocol

import numpy as np
from gymnasium import spaces
from gymnasium.error import ResetNeeded
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from dispatch_env.engine.compiling.record import Array
from dispatch_env.engine.simulation import Simulation
from dispatch_env.envs.episodes import checked_actions
from dispatch_env.envs.initial_state import EMPTY, InitialState
from dispatch_env.envs.json_spec import KeepsJsonSpec
from dispatch_env.envs.stepping import FIGURES, REWARD
from dispatch_env.errors import InputError, one_of, true_or_false, whole_number

_SET_BY_USER = -1  # Gymnasium's `np_random_seed` then


class Lanes(Protocol):
    """An episode in each lane of a simulation. `Episodes` is one, and explains each member."""

    simulation: Simulation
    observation_names: tuple[str, ...]
    observation_space: spaces.Box[Any]
    action_space: spaces.Discrete[Any]
    cost_rows: dict[str, int]
    resting: Array
    truncated: Array
    started: bool
    can_fail: bool

    def read_start(self, options: Mapping[str, Any] | None) -> InitialState:
        """Check the options of `reset`."""

    def begin(self, lanes: Array, start: InitialState) -> None:
        """Begin a new episode in some lanes."""

    def guarded(self) -> contextlib.AbstractContextManager[None]:
        """Return a block that is undone if a user's autoscaler fails in it."""

    def observe(self) -> Array:
        """Return every lane's observation."""

    def step(self, actions: Array) -> tuple[Array, Array, int]:
        """Return the observations, the figures and the number of endings."""

    def render(self) -> list[Any] | None:
        """Return each lane's picture or text."""


def read_time_limit(max_episode_steps: int | None) -> int | None:
    """Check a vector env's time limit. `gym.make` spells no limit as -1."""
    if max_episode_steps in (None, -1):
        return None
    return whole_number("max_episode_steps", max_episode_steps, 1)


class NativeVectorEnv(VectorEnv[Array, Any, Array]):
    """A vector env whose envs are the lanes of one simulation."""

    spec = KeepsJsonSpec()

    def __init__(
        self, episodes: Lanes, autoreset_mode: AutoresetMode | str, full_info: bool = False
    ) -> None:
        self._has_full_info = true_or_false("full_info", full_info)
        self._seeded_from: np.random.Generator | None = None
        if not isinstance(autoreset_mode, AutoresetMode):
            one_of("autoreset_mode", autoreset_mode, (mode.value for mode in AutoresetMode))
        self.autoreset_mode = AutoresetMode(autoreset_mode)
        self.metadata = self.metadata | {"autoreset_mode": self.autoreset_mode}
        self._episodes, self.num_envs = episodes, episodes.simulation.lanes
        self.scenario = episodes.simulation.scenario
        self.observation_names = episodes.observation_names
        self.single_observation_space = episodes.observation_space
        self.single_action_space = episodes.action_space
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self._info_keys = [(key, f"_{key}", row) for key, row in episodes.cost_rows.items()]
        self._everyone = np.ones(self.num_envs, bool)
        self._ended = False  # whether an episode may be waiting for its reset

    def reset(
        self,
        *,
        seed: int | Sequence[int | None] | None = None,
        options: dict[str, Any] | None = None,
    ) -> tuple[Array, dict[str, Any]]:
        """Begin an episode in the envs, and return all the observations and the info.

        Args:
            seed: An int s seeds env i with s + i. A list gives each env a seed, or None.
            options: The starting state, as for the single env. "backlogs" and "setups" may have a
                row for each env. "reset_mask", a bool array, limits the reset to some envs.
        """
        episodes, options = self._episodes, dict(options or {})
        lanes = self._lanes_in(options.pop("reset_mask", None))
        start = episodes.read_start(options)
        seeds = self._seeds_in(self._seeds_from_np_random() if seed is None else seed)
        self._seeded_from = self._np_random
        if isinstance(seed, int):
            super().reset(seed=seed)
        if not episodes.started:  # a first reset starts every env, whatever the mask
            lanes = np.arange(self.num_envs)
        with episodes.guarded():
            for lane in lanes.tolist():
                if seeds[lane] is not None or not episodes.started:
                    episodes.simulation.seed(lane, np.random.default_rng(seeds[lane]))
            episodes.begin(lanes, start)
        self._ended = bool(episodes.truncated.any())
        observations, info = episodes.observe(), {}
        if self._has_full_info and len(lanes):
            were_reset = np.isin(np.arange(self.num_envs), lanes)
            info = self._cost_info(np.zeros((FIGURES, self.num_envs)), were_reset)
            info |= self._mask_info(were_reset)
        return observations, info

    def _seeds_from_np_random(self) -> list[int] | None:
        """Return a seed for each env, if the user has just set `np_random`."""
        if self._np_random_seed != _SET_BY_USER or self._np_random is self._seeded_from:
            return None
        return list(self.np_random.integers(2**63, size=self.num_envs))

    def step(self, actions: Any) -> tuple[Array, Array, Array, Array, dict[str, Any]]:
        """Take a step in each env, and return the observations, rewards, flags and info.

        Args:
            actions: An integer for each env. Bad actions raise `InputError`, and change nothing.
        """
        if self._episodes.can_fail:
            with self._episodes.guarded():  # over any automatic reset too
                return self._step(actions)
        return self._step(actions)

    def _step(self, actions: Any) -> tuple[Array, Array, Array, Array, dict[str, Any]]:
        episodes = self._episodes
        actions = checked_actions(actions, self.num_envs)
        stepped = self._everyone
        if self._ended:
            stepped = ~episodes.truncated | self._has_full_info
            observations, figures, endings = self._step_and_restart(actions)
        else:
            observations, figures, endings = episodes.step(actions)
        truncated = episodes.truncated.copy()
        if endings and self.autoreset_mode == AutoresetMode.SAME_STEP:
            have_info = ~truncated | self._has_full_info
            info = self._cost_info(np.where(truncated, 0.0, figures), have_info)
            info |= self._final_info(observations, figures, truncated)
            episodes.begin(np.flatnonzero(truncated), EMPTY)
            observations = episodes.observe()
        else:
            info, self._ended = self._cost_info(figures, stepped), endings > 0
        if self._has_full_info:
            info |= self._mask_info(self._everyone)
        return observations, figures[REWARD], np.zeros(self.num_envs, bool), truncated, info

    def render(self) -> tuple[Any, ...] | None:
        """Return each env's picture or text, or None without a `render_mode`."""
        frames = self._episodes.render()
        return None if frames is None else tuple(frames)

    def _step_and_restart(self, actions: Array) -> tuple[Array, Array, int]:
        """Step the envs whose episodes go on, and begin new episodes in the others."""
        episodes, resting = self._episodes, self._episodes.resting
        lanes = np.flatnonzero(episodes.truncated)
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

    def _mask_info(self, lanes: Array) -> dict[str, Array]:
        """Return the action masks of some envs for the info, if this kind of env has any."""
        return {}

    def _final_info(self, observations: Array, figures: Array, ended: Array) -> dict[str, Any]:
        """Return what same-step autoreset reports about the episodes that ended."""
        final_observations = np.full(len(ended), None, dtype=object)
        for lane in np.flatnonzero(ended):
            final_observations[lane] = observations[lane]
        info = self._cost_info(np.where(ended, figures, 0.0), ended)
        return {
            "final_obs": final_observations,
            "_final_obs": ended.copy(),
            "final_info": info | self._mask_info(ended) if self._has_full_info else info,
            "_final_info": ended.copy(),
        }

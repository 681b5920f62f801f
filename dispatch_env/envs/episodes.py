"""What the single and the vector env share: their arguments, spaces, and calls to the engine."""

from typing import Any

import numpy as np
from gymnasium import spaces
from gymnasium.error import ResetNeeded

from dispatch_env import limits
from dispatch_env.engine.costs import Cost, cost_kinds
from dispatch_env.engine.observer import Observer
from dispatch_env.engine.record import Array
from dispatch_env.engine.simulation import Simulation
from dispatch_env.engine.state import PlainFarms
from dispatch_env.envs import stepping
from dispatch_env.envs.rendering import RENDER_MODES, render
from dispatch_env.envs.start import Start
from dispatch_env.errors import InputError, one_of
from dispatch_env.load import load_workload, rescaled, warn_about_load
from dispatch_env.scenario.loading import ScenarioLike
from dispatch_env.traces.reading import TraceLike

_NO_LIMIT = 2**62


class Episodes:
    """Episodes of the decision process, one in each lane. `DispatchEnv` explains the arguments."""

    def __init__(
        self,
        lanes: int,
        max_steps: int | None,
        *,
        scenario: ScenarioLike,
        load: float | None = None,
        trace: TraceLike | None = None,
        reward: str = "immediate",
        observation: str = "scaled",
        sort_servers: bool = False,
        render_mode: str | None = None,
    ) -> None:
        if render_mode is not None:
            one_of("render_mode", render_mode, RENDER_MODES)
        self._render_mode = render_mode
        scenario, trace = rescaled(*load_workload(scenario, trace), load)
        if lanes > limits.ENVS or lanes * scenario.num_servers > limits.QUEUES:
            raise InputError(
                f"{lanes:,} envs of {scenario.num_servers:,} servers are more than the limit of "
                f"{limits.ENVS:,} envs and {limits.QUEUES:,} servers in all. Use fewer envs."
            )
        accrued = one_of("reward", reward, ("immediate", "accrued")) == "accrued"
        self.simulation = Simulation(scenario, trace, lanes, details=accrued or bool(render_mode))
        self.observer = Observer.of(scenario, trace, observation, sort_servers)
        self.observation_names = self.observer.names(scenario)
        self.observation_space = spaces.Box(
            np.float32(0), self.observer.upper_bounds(scenario), dtype=np.float32
        )
        self.action_space = spaces.Discrete(scenario._num_choices)
        terms = {
            "accrued": accrued,
            "standing_cost": self.simulation.standing_cost,
            "max_steps": max_steps or _NO_LIMIT,
        }
        self.process = stepping.Process(
            terms=stepping.Terms.array([terms]),
            layout=self.observer.layout(scenario),
            shown=self.simulation.positions(),
            resting=np.zeros(lanes, bool),
            truncated=np.zeros(lanes, bool),
            dedicated=self.simulation.dedicated,
        )
        self.cost_rows = {
            f"{kind}_cost": 1 + Cost._fields.index(kind) for kind in cost_kinds(scenario)
        }
        plain = isinstance(self.simulation.farms, PlainFarms)
        self._figures_shape = (stepping.PLAIN_FIGURES if plain else stepping.FIGURES, lanes)
        self.started = False
        self._shape = (lanes, len(self.observation_names))
        warn_about_load(scenario, trace)

    def begin(self, lanes: Array, start: Start) -> None:
        """Begin a new episode in some lanes."""
        start.apply(self.simulation, lanes)
        self.process.truncated[lanes] = False
        self.started = True

    def observe(self) -> Array:
        """Return every lane's observation."""
        return self.simulation.observe(self.process.layout, self.process.shown, self._shape[1])

    def action_masks(self) -> Array:
        """Return which actions lose no job, a row for each lane. Where none does, all are True."""
        self.require_started()
        return self.simulation.masks(self.process.shown)

    def render(self) -> list[Any] | None:
        """Return each lane's picture or text, or None if there is no render mode."""
        if self._render_mode is None:
            return None
        self.require_started()
        shown = enumerate(self.process.shown)
        return [render(self.simulation, lane, own, self._render_mode) for lane, own in shown]

    def actions_for(self, servers: Array) -> Array:
        """Return the action that sends each lane's job to the given server."""
        if not self.observer.sort_servers and self.simulation.scenario.dispatcher.query is None:
            return servers
        matches = self.process.shown == servers[:, None]
        if not matches.any(axis=1).all():
            raise InputError(
                "the policy chose a server outside the env's query, which no action stands for. "
                "Use one that chooses among the queried servers, or pass this one to evaluate."
            )
        return np.asarray(np.argmax(matches, axis=1))

    def require_started(self) -> None:
        """Raise unless there is an episode to act in."""
        if not self.started:
            raise ResetNeeded("Call reset() first.")

    def step(self, actions: Array) -> tuple[Array, Array, int]:
        """Take contiguous int64 actions; return the observations, figures and ended episodes."""
        self.require_started()
        simulation = self.simulation
        observations = np.empty(self._shape, np.float32)
        figures = np.empty(self._figures_shape)
        while True:
            endings = stepping.step(
                simulation.farms, simulation.workload, self.process, actions, observations, figures
            )
            if endings >= 0:
                return observations, figures, endings
            if endings == stepping.OUT_OF_RANGE:
                raise out_of_range(actions, int(self.action_space.n))
            if endings == stepping.UNFINISHED:
                self._finish(observations, figures)
                return observations, figures, int(self.process.truncated.sum())
            simulation.grow()

    def pass_over(self) -> Array:
        """Move on to the next arrivals without dispatching these jobs, and return the figures."""
        figures = np.zeros(self._figures_shape)
        stepping.pass_over(self.simulation.farms, self.simulation.workload, self.process, figures)
        self._finish(np.empty(self._shape, np.float32), figures)
        return figures

    def _finish(self, observations: Array, figures: Array) -> None:
        simulation = self.simulation
        while not stepping.finish(
            simulation.farms, simulation.workload, self.process, observations, figures
        ):
            simulation.grow()


def checked_actions(actions: object, lanes: int) -> Array:
    """Return one action for each lane as contiguous int64, or raise `InputError`."""
    try:
        array = np.asarray(actions)
    except ValueError:  # a ragged list
        array = np.asarray(actions, dtype=object)
    if array.shape != (lanes,) or array.dtype.kind not in "iu":
        raise InputError(
            f"actions must be integers of shape ({lanes},), one for each observation, "
            f"not {array.dtype} of shape {array.shape}."
        )
    return np.ascontiguousarray(array, dtype=np.int64)


def out_of_range(actions: Array, servers: int) -> InputError:
    """Return the error for actions of which at least one names no server."""
    wrong = actions[(actions < 0) | (actions >= servers)][0]
    return InputError(f"action {wrong} is out of range. Choose a server from 0 to {servers - 1}.")

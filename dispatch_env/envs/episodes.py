"""What the single and the vector env share: their arguments, spaces, and calls to the engine."""

import contextlib
import functools
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from gymnasium import spaces
from gymnasium.error import ResetNeeded

from dispatch_env.common import limits
from dispatch_env.engine.compiling.record import Array
from dispatch_env.engine.costs.accounting import Cost, cost_kinds
from dispatch_env.engine.observation.observer import Observer
from dispatch_env.engine.scaling.autoscalers import can_fail
from dispatch_env.engine.simulation import Simulation
from dispatch_env.engine.state.farms import PlainFarms, for_thread
from dispatch_env.envs import stepping
from dispatch_env.envs.env_record import EnvRecord
from dispatch_env.envs.initial_state import InitialState, read_initial_state
from dispatch_env.envs.loads import Loads
from dispatch_env.envs.rendering import RENDER_MODES, render
from dispatch_env.envs.rollback import undone_on_error
from dispatch_env.envs.threads import MOST_THREADS, Task, run_together, shared_out
from dispatch_env.errors import InputError, one_of, whole_number
from dispatch_env.information import has_imperfect_view
from dispatch_env.scenario.model import Scenario
from dispatch_env.workload import Workload, rate_varies, warn_about_load

_NO_LIMIT = 2**62

_Arrays = tuple[Array, Array, Array]  # a step's actions, observations and figures


class Episodes:
    """An episode of the decision process in each lane of a simulation.

    A lane is one env. A step's `figures` are an array with a column for each lane, whose rows are
    the reward and then each kind of cost.

    `DispatchEnv` explains the arguments. With `observes=False` a step returns no observations,
    which saves most of its time where servers reorder their jobs.
    """

    def __init__(
        self,
        workload: Workload,
        lanes: int,
        max_steps: int | None = None,
        reward: str = "immediate",
        observation: str = "scaled",
        sort_servers: bool = False,
        render_mode: str | None = None,
        threads: int = 1,
        observes: bool = True,
        loads: Loads | None = None,
    ) -> None:
        if render_mode is not None:
            one_of("render_mode", render_mode, RENDER_MODES)
        self._render_mode = render_mode
        scenario = workload.scenario
        check_size(scenario, lanes)
        accrued = one_of("reward", reward, ("immediate", "accrued")) == "accrued"
        threads = min(whole_number("threads", threads, 1), lanes, MOST_THREADS)
        self.simulation = Simulation(workload, lanes, accrued or bool(render_mode), threads)
        self.observer = Observer.of(workload, observation, sort_servers)
        self._loads, self._load_range = loads, None if loads is None else loads.range
        if loads is not None:
            loads.prepare(self.simulation)
        self.record = EnvRecord.of(self.observer, scenario, self._load_range)
        self.observation_names, self.observation_space = self.record.features, self.record.space
        self.action_space = spaces.Discrete(scenario.num_choices)
        self.record.attach_to(self.action_space)
        terms = {
            "accrued": accrued,
            "standing_cost": self.simulation.standing_cost,
            "max_steps": max_steps or _NO_LIMIT,
            "end_lane": lanes,
        }
        self.process = stepping.Process(
            terms=stepping.Terms.array([terms]),
            layout=self.observer.layout(scenario),
            shown=self.simulation.positions(),
            resting=np.zeros(lanes, bool),
            truncated=np.zeros(lanes, bool),
            dedicated=self.simulation.dedicated,
        )
        self.resting, self.truncated = self.process.resting, self.process.truncated
        self.can_fail = can_fail(workload.autoscaler)
        self._shares = shared_out(self.process, threads)
        self.cost_rows = cost_rows(scenario)
        plain = isinstance(self.simulation.farms, PlainFarms)
        self._figures_shape = (stepping.PLAIN_FIGURES if plain else stepping.FIGURES, lanes)
        self.started = False
        self._shape = (lanes if observes else 0, len(self.observation_names))
        warn_about_load(workload if loads is None else workload.at_load(loads.highest))

    def read_start(self, options: Mapping[str, Any] | None) -> InitialState:
        """Check the options of `reset`, and return the state that they describe."""
        return read_initial_state(options, self.simulation)

    def begin(self, lanes: Array, start: InitialState) -> None:
        """Begin a new episode in some lanes."""
        with self.guarded():
            if self._loads is not None:
                self._loads.begin(self.simulation, lanes)
            start.restart(self.simulation, lanes)
            if rate_varies(self.simulation.workload):  # then the queues are placed only later
                self._take_first_ticks()
                start.fill(self.simulation, lanes)
            else:
                start.fill(self.simulation, lanes)
                self._take_first_ticks()
        self.process.truncated[lanes] = False
        for share in self._shares:  # in case a step was given up for want of memory
            share.terms["next_lane"] = share.terms["first_lane"]
        self.started = True

    def _take_first_ticks(self) -> None:
        """Let the autoscaler decide until the first job, which is late if the rate varies."""
        if self.simulation.scenario.num_managed:
            nothing = np.empty((0, self._shape[1]), np.float32)
            self._finish(self.process, nothing, np.zeros(self._figures_shape))

    def observe(self) -> Array:
        """Return every lane's observation."""
        process = self.process
        return self._with_loads(
            self.simulation.observe(process.layout, process.shown, self._shape[1])
        )

    def _with_loads(self, observations: Array) -> Array:
        """Fill in any column of drawn loads, which the engine has left open."""
        if self._load_range and len(observations):
            observations[:, -1] = self.simulation.loads
        return observations

    def action_masks(self) -> Array:
        """Return which actions lead to a server that is open and has room, a row for each lane."""
        self.require_started()
        return self.simulation.masks(self.process.shown)

    def masks_for_info(self) -> Array:
        """Return the masks in the type that the `sample` of Gymnasium's spaces takes."""
        return self.action_masks().astype(np.int8)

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
        """Take contiguous int64 actions. Return the observations, figures and number of endings."""
        self.require_started()
        simulation = self.simulation
        observations = np.empty(self._shape, np.float32)
        figures = np.empty(self._figures_shape)
        if len(self._shares) > 1 or self.can_fail:
            with self.guarded():
                endings = self._step_on_threads((actions, observations, figures))
            return self._with_loads(observations), figures, endings
        endings = stepping.step(
            simulation.farms, simulation.source, self._shares[0], actions, observations, figures
        )
        if endings < 0:
            endings = self._recover(0, endings, (actions, observations, figures))
        if self._load_range:  # which spares the other envs a call
            self._with_loads(observations)
        return observations, figures, endings

    def guarded(self) -> contextlib.AbstractContextManager[None]:
        """Return a block that leaves the envs as they were, if a user's autoscaler fails in it."""
        return self._outermost_guard() if self.can_fail else contextlib.nullcontext()

    @contextlib.contextmanager
    def _outermost_guard(self) -> Iterator[None]:
        terms = (share.terms for share in self._shares)
        self.can_fail = False  # so that the blocks within this one need not save the state again
        try:
            with undone_on_error(self.simulation, self.process, *terms):
                yield
        finally:
            self.can_fail = True

    def _step_on_threads(self, arrays: _Arrays) -> int:
        statuses = run_together([self._task(n, arrays) for n in range(len(self._shares))])
        return sum(self._recover(n, status, arrays) for n, status in enumerate(statuses))

    def _task(self, thread: int, arrays: _Arrays) -> Task:
        farms, source = for_thread(self.simulation.farms, thread), self.simulation.source
        return functools.partial(stepping.step, farms, source, self._shares[thread], *arrays)

    def _recover(self, thread: int, status: int, arrays: _Arrays) -> int:
        """Finish a thread's step that ran out of memory, and return how many episodes ended."""
        if status == stepping.OUT_OF_RANGE:
            raise out_of_range(arrays[0], self.process.shown.shape[1])
        if status == stepping.OUT_OF_MEMORY:  # another share may have found more by now
            while (status := self._task(thread, arrays)()) == stepping.OUT_OF_MEMORY:
                self.simulation.grow()
        if status != stepping.UNFINISHED:
            return status
        share = self._shares[thread]
        self._finish(share, *arrays[1:])
        return int(share.truncated[share.terms["first_lane"][0] : share.terms["end_lane"][0]].sum())

    def pass_over(self) -> Array:
        """Move on to the next arrivals without dispatching these jobs, and return the figures."""
        figures = np.zeros(self._figures_shape)
        stepping.pass_over(self.simulation.farms, self.simulation.source, self.process, figures)
        self._finish(self.process, np.empty(self._shape, np.float32), figures)
        return figures

    def _finish(self, share: stepping.Process, observations: Array, figures: Array) -> None:
        simulation = self.simulation
        while not stepping.finish(
            simulation.farms, simulation.source, share, observations, figures
        ):
            if not simulation.answer_ticks():
                simulation.grow()


def check_size(scenario: Scenario, lanes: int) -> None:
    """Refuse more envs than there could be memory for."""
    if lanes > limits.ENVS or lanes * scenario.num_servers > limits.QUEUES:
        raise InputError(
            f"{lanes:,} envs of {scenario.num_servers:,} servers are more than the limit of "
            f"{limits.ENVS:,} envs and {limits.QUEUES:,} servers in all. Use fewer envs."
        )


def cost_rows(scenario: Scenario) -> dict[str, int]:
    """Return the keys of a step's info, each with its row among the step's figures.

    There are none where the view is imperfect, since the parts of a cost would give sizes away.
    """
    kinds = () if has_imperfect_view(scenario) else cost_kinds(scenario)
    return {f"{kind}_cost": 1 + Cost._fields.index(kind) for kind in kinds}


def episodes_of(env: object) -> Episodes | None:
    """Return the episodes of a dispatching env, without wrappers. Any other object has none."""
    episodes = getattr(env, "_episodes", None)
    return episodes if isinstance(episodes, Episodes) else None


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

"""What the single and the vector autoscaling env share: their calls to the engine."""

import contextlib
import os
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from gymnasium import spaces
from gymnasium.error import ResetNeeded

from dispatch_env.autoscale import stepping
from dispatch_env.autoscale.interface import Interface
from dispatch_env.autoscale.rendering import render
from dispatch_env.autoscaler import Autoscaler, require_managed
from dispatch_env.compiled_policy import CompiledPolicy
from dispatch_env.engine.compiling.record import Array
from dispatch_env.engine.costs.accounting import Cost
from dispatch_env.engine.scaling.autoscalers import Adviser
from dispatch_env.engine.simulation import Simulation
from dispatch_env.engine.state.specs import NONE
from dispatch_env.envs.episodes import check_size, cost_rows
from dispatch_env.envs.initial_state import STARTS, InitialState, read_initial_state
from dispatch_env.envs.rendering import RENDER_MODES
from dispatch_env.errors import InputError, NotApplicableError, one_of
from dispatch_env.lookup import policy_named, usual_policy
from dispatch_env.workload import Workload, warn_about_load

_RUNNING = Cost._fields.index("running")


class Intervals:
    """An episode of an autoscaler's decisions in each lane of a simulation.

    It has the members of `Episodes`, and `AutoscaleEnv` explains its arguments. Between steps,
    every lane is at a tick whose `metrics` have been read, and which waits for its answer.
    """

    can_fail = False

    def __init__(
        self,
        workload: Workload,
        lanes: int,
        max_steps: int | None = None,
        policy: Any = None,
        observation: str = "scaled",
        action: str = "count",
        max_change: int | None = None,
        render_mode: str | None = None,
    ) -> None:
        require_managed(scenario := workload.scenario)
        check_size(scenario, lanes)
        self._render_mode = render_mode and one_of("render_mode", render_mode, RENDER_MODES)
        self.interface = Interface.of(workload, observation, action, max_change)
        self.observation_names = self.interface.names
        self.observation_space = self.interface.observation_space()
        self.action_space: spaces.Discrete[Any] = spaces.Discrete(self.interface.num_actions)
        self.cost_rows = cost_rows(scenario)
        policy = _compiled_policy(policy, workload)
        self._rule = policy.rule_for(scenario)
        # The engine leaves the ticks of an autoscaler that is not compiled to Python.
        self.simulation = Simulation(replace(workload, autoscaler=Autoscaler()), lanes, True)
        self._process = stepping.Process(
            memories=self.simulation.memory(policy.name, self._rule),
            chosen=np.full(lanes, NONE),
            accrued_until=np.zeros((lanes, scenario.num_servers)),
            has_ended=np.zeros(lanes, bool),
            costs=np.zeros((lanes, len(Cost._fields))),
            dedicated=self.simulation.dedicated,
        )
        self.resting, self.truncated = np.zeros(lanes, bool), np.zeros(lanes, bool)
        self.started = False
        self._max_steps = max_steps or np.inf
        self._advisers: list[tuple[Autoscaler, Adviser]] = []
        warn_about_load(workload)

    @property
    def metrics(self) -> Array:
        """Each lane's `MetricsRecord`."""
        return self.simulation.farms.extras.pool.metrics

    def read_start(self, options: Mapping[str, Any] | None) -> InitialState:
        """Check the options of `reset`, and return the state that they describe."""
        for key in options or ():
            one_of("reset option", key, STARTS)
        return read_initial_state(options, self.simulation)

    def begin(self, lanes: Array, start: InitialState) -> None:
        """Begin a new episode in some lanes."""
        start.restart(self.simulation, lanes)
        process = self._process
        process.accrued_until[lanes], process.chosen[lanes] = 0.0, NONE
        process.has_ended[lanes] = self.truncated[lanes] = False
        self._run()
        self.started = True

    def guarded(self) -> contextlib.AbstractContextManager[None]:
        """Return a block that does nothing, since no user's autoscaler runs in a step."""
        return contextlib.nullcontext()

    def observe(self) -> Array:
        """Return every lane's observation."""
        return self.interface.observe(self.metrics)

    def step(self, actions: Array) -> tuple[Array, Array, int]:
        """Take an action in each lane. Return the observations, figures and number of endings."""
        self._require_started()
        figures = self.hold(self.interface.counts(actions, self.metrics["held"]))
        return self.observe(), figures, int(self.truncated.sum())

    def hold(self, counts: Array) -> Array:
        """Hold so many servers in each lane, from 1 to all, for an interval. Return the figures."""
        simulation, costs, goes_on = self.simulation, self._process.costs, ~self.resting
        simulation.farms.extras.pool.controls["answer"][goes_on] = counts[goes_on]
        costs[:] = 0.0
        costs[goes_on, _RUNNING] = simulation.standing_cost * simulation.scenario.scaling_interval
        self._run()
        has_ended = self._process.has_ended | (self.metrics["intervals"] >= self._max_steps)
        self.truncated[:] = goes_on & has_ended
        return np.vstack([0.0 - costs.sum(axis=1), costs.T])

    def actions_of(self, autoscaler: Autoscaler) -> Array:
        """Return the action that an autoscaler would take in each lane."""
        self._require_started()
        if autoscaler.is_reference:
            raise NotApplicableError(
                f"{autoscaler.name} knows more than an env shows. Pass it to evaluate."
            )
        adviser = next((each for own, each in self._advisers if own is autoscaler), None)
        if adviser is None:
            autoscaler.check(self.simulation.scenario)
            adviser = Adviser(autoscaler, self.simulation.lanes)
            self._advisers.append((autoscaler, adviser))
        counts = adviser.answers(self.simulation.farms, np.arange(self.simulation.lanes))
        return self.interface.actions(counts, self.metrics["held"])

    def render(self) -> list[Any] | None:
        """Return each lane's picture or text, or None if there is no render mode."""
        if not self._render_mode:
            return None
        self._require_started()
        return [render(metrics, self._render_mode) for metrics in self.metrics]

    def _run(self) -> None:
        simulation, rule = self.simulation, self._rule
        address = rule.choose.address(simulation.farms)
        data = rule.data(simulation.farms, self._process.memories[0])
        while not stepping.run_to_next_ticks(
            simulation.farms, simulation.source, self._process, address, data
        ):
            simulation.grow()

    def _require_started(self) -> None:
        if not self.started:
            raise ResetNeeded("Call reset() first.")


def intervals_of(env: object) -> Intervals | None:
    """Return the intervals of an autoscaling env, without wrappers. Any other object has none."""
    intervals = getattr(env, "_episodes", None)
    return intervals if isinstance(intervals, Intervals) else None


def _compiled_policy(given: Any, workload: Workload) -> CompiledPolicy:
    policy = usual_policy(workload.scenario) if given is None else given
    if isinstance(policy, str | os.PathLike):
        policy = policy_named(os.fspath(policy), workload)
    if not isinstance(policy, CompiledPolicy):
        raise InputError(
            "the policy dispatches every job of a step in compiled code, so it cannot be a Python "
            'function or a model. Pass a spec such as "lwl" or an agent, or use compile_policy.'
        )
    policy.check(workload)
    return policy

"""`ObservationAutoscaler`: a model that was trained on the autoscaling env, as an autoscaler."""

import copy
from dataclasses import astuple
from typing import Any, Self

import numpy as np

from dispatch_env.autoscale.intervals import intervals_of
from dispatch_env.autoscaler import Autoscaler, Metrics
from dispatch_env.engine.state.pool import MetricsRecord
from dispatch_env.envs.episodes import checked_actions
from dispatch_env.envs.wrappers import unwrap
from dispatch_env.errors import InputError, NotApplicableError
from dispatch_env.information import shows_work
from dispatch_env.scenario.model import Scenario
from dispatch_env.traces.trace import Trace


class ObservationAutoscaler(Autoscaler):
    """A Stable-Baselines3 model, or a function of the observation, as an autoscaler.

    It is shown the observations of the env that it was trained on, in that env's units, and its
    actions mean what they meant there. A model takes its likeliest action, and a recurrent one
    keeps its state.

    Args:
        function: An object with `predict`, such as a Stable-Baselines3 model. It may also be a
            function that maps a batch of observations, one in each row, to an action for each.
        env: The `Autoscale-v0` env of the training, of any kind. It is not stepped. It must have no
            wrapper that changes observations or actions.
        name: What results call the autoscaler.

    Example:
        >>> from dispatch_baselines import make_policy
        >>> from dispatch_env import AutoscaleEnv, ObservationAutoscaler, simulate
        >>> env = AutoscaleEnv("daily-cycle", action="change", max_change=1)
        >>> def keep_busy(observations):  # one more, or one fewer, by the utilisation
        ...     return 2 * (observations[:, 2] > 0.8)
        >>> autoscaler = ObservationAutoscaler(keep_busy, env)
        >>> lwl = make_policy("lwl", "daily-cycle")
        >>> jobs = simulate("daily-cycle", lwl, autoscaler=autoscaler, jobs=1000)
        >>> bool(jobs["server"][-100:].max() < 16)
        True
    """

    def __init__(self, function: Any, env: Any, *, name: str | None = None) -> None:
        core, wrappers = unwrap(env)
        if (intervals := intervals_of(core)) is None:
            raise InputError(
                f"env must be the Autoscale-v0 env of the training, not {type(core).__name__}."
            )
        if wrappers:
            raise InputError(
                f"the env's wrapper {type(wrappers[0]).__name__} may change observations or "
                "actions. Do its work in a function of the observations, and leave it off the env."
            )
        self.name = name or str(getattr(function, "__name__", type(function).__name__))
        self._function, self._interface, self._state = function, intervals.interface, None

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        """Share the model among the replications, each of which has only its own state."""
        twin = object.__new__(type(self))
        vars(twin).update(vars(self), _state=copy.deepcopy(self._state, memo))
        return twin

    def check(self, scenario: Scenario) -> None:
        """Raise a `NotApplicableError` if the farm cannot give the model what it was trained on."""
        if scenario.num_managed != self._interface.servers:
            raise NotApplicableError(
                f"{self.name} was trained for {self._interface.servers} managed servers, and this "
                f"farm has {scenario.num_managed}. Train one on this scenario."
            )
        if "work" in self._interface.names and not shows_work(scenario):
            raise NotApplicableError(
                f"{self.name} was trained on the work in the farm, which this dispatcher does not "
                "see. Train one on this scenario."
            )

    def notes(self, scenario: Scenario, trace: Trace | None) -> list[str]:
        """Return a warning if the model goes by a clock that these arrivals may not follow."""
        profile, period = scenario.arrivals.profile, self._interface.period
        if period is None or (trace is None and profile is not None and profile.period == period):
            return []
        return [f"it reads the clock as a cycle of {period:g}, which these jobs may not follow."]

    def choose(self, metrics: Metrics) -> int:
        """Return how many servers the model's action holds.

        Args:
            metrics: What monitoring shows now.
        """
        record = np.array([(*astuple(metrics), np.nan)], MetricsRecord.dtype)
        observations = self._interface.observe(record)
        if hasattr(self._function, "predict"):
            actions, self._state = self._function.predict(
                observations, state=self._state, deterministic=True
            )
        else:
            actions = self._function(observations)
        return int(self._interface.counts(checked_actions(actions, 1), record["held"])[0])

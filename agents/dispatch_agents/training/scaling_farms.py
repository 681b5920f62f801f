"""The farms in which an autoscaler's training takes one decision after another."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from dispatch_agents.networks import scaler
from dispatch_agents.training.phases import spread_evenly
from dispatch_agents.training.scaling_task import ScalingTask
from dispatch_env import Autoscaler, InputWarning
from dispatch_env.autoscale.intervals import Intervals
from dispatch_env.engine.api import Array
from dispatch_env.envs.initial_state import EMPTY
from dispatch_env.envs.stepping import REWARD
from dispatch_env.workload import profile_of

_RESAMPLED_JOBS = 1_000_000


class ScalingFarms:
    """Many farms that step together, and begin at times all over any cycle. They never end.

    Args:
        task: What is being learned.
        purpose: The name of the random stream that the jobs come from.
        template: The scaler whose inputs are computed.
        count: The number of farms.
        copies: How many neighbouring farms get the same start and the same jobs.

    Attributes:
        inputs: The scaler's inputs now, a row for each farm.
    """

    def __init__(
        self, task: ScalingTask, purpose: str, template: scaler.Scaler, count: int, copies: int = 1
    ) -> None:
        workload, seed = task.jobs(purpose, _RESAMPLED_JOBS), task.seed_for(purpose)
        with warnings.catch_warnings(category=InputWarning, action="ignore"):  # `train` has warned
            self._intervals = Intervals(workload, count, policy=task.policy)
        simulation, profile = self._intervals.simulation, profile_of(workload)
        shares = spread_evenly(count // copies, task.random(f"{purpose}/at"))
        for lane in range(count):
            simulation.seed(lane, np.random.default_rng(seed + lane // copies))
        times: Any = None if profile is None else np.repeat(shares, copies) * profile.period
        self._intervals.begin(np.arange(count), replace(EMPTY, time=times))
        rule = template.rule_with(())
        self._memories = np.zeros((count, rule.memory_size))
        self._data, self._width = (
            rule.data(simulation.farms, self._memories[0]),
            len(template.inputs),
        )
        self._describe()

    @property
    def metrics(self) -> Array:
        """Each farm's metrics."""
        return self._intervals.metrics

    @property
    def formula(self) -> tuple[Array, Array]:
        """The cores that the scaler's formula wants in each farm, and the unit of its outputs."""
        return scaler.formula_in(self._memories)

    def counts_of(self, autoscaler: Autoscaler) -> Array:
        """Return how many servers an autoscaler would hold in each farm. Ask once for each step."""
        return self._intervals.actions_of(autoscaler) + 1

    def counts_for(self, outputs: Array) -> Array:
        """Return how many servers the scaler would hold, given a row of outputs for each farm."""
        counts, outputs = np.empty(len(outputs), np.int64), np.array(outputs, np.float32, order="C")
        scaler.decide(self._data, self.metrics, self._memories, outputs, counts)
        return counts

    def step(self, counts: Array) -> Array:
        """Hold so many servers in each farm for an interval, and return its cost there."""
        costs = -self._intervals.hold(counts)[REWARD]
        if (ended := self._intervals.truncated).any():  # at the end of a trace
            self._intervals.begin(np.flatnonzero(ended), EMPTY)
        self._describe()
        return np.asarray(costs)

    def _describe(self) -> None:
        self.inputs = np.empty((len(self._memories), self._width), np.float32)
        scaler.describe(self._data, self.metrics, self._memories, self.inputs)

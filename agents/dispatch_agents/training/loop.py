"""The loop that trains every method: learn for a stage, validate, keep the best, and save."""

import math
from collections.abc import Callable
from concurrent.futures import CancelledError
from dataclasses import replace

import numpy as np

from dispatch_agents import storage
from dispatch_agents.training.budget import Budget, Progress
from dispatch_agents.training.checkpoints import Checkpoint, Checkpointer, CurvePoint
from dispatch_agents.training.method import Method
from dispatch_agents.training.performance import Performance
from dispatch_agents.training.scaling_task import ScalingTask
from dispatch_agents.training.scaling_validation import ScalingValidation
from dispatch_agents.training.task import Task
from dispatch_agents.training.validation import Validation

_STAGES = 10  # or more, in a budget above the default
_LEARNING_PER_VALIDATION = 3  # the least ratio of their times, under a budget in seconds
_WORST = Performance(math.inf, math.inf, math.inf)


class TrainingLoop:
    """One training. Making it starts the budget's clock, and resumes from any checkpoint.

    The clock begins at `spent`, the seconds that tuning the start has taken.

    Attributes:
        method: The method, with all that it has learned.
        best: The best network so far.
        performance: How that network did on the validation jobs.
        curve: A point for every validation so far.
    """

    def __init__(
        self,
        kind: type[Method],
        task: Task,
        budget: Budget,
        checkpointer: Checkpointer | None,
        spent: float = 0.0,
    ) -> None:
        self._budget, self._checkpointer = budget, checkpointer
        self._longest_stage = kind.default_steps(task) / _STAGES
        self._validation_seconds = 0.0
        self._validation: Validation | ScalingValidation
        if not isinstance(task, ScalingTask):
            self._validation = Validation(task, budget)
        self._costs: list[float] = []  # of the rollouts since the last validation
        budget.start(elapsed=spent)
        self.method = kind(task)
        self.best, self.performance = self.method.first_network(), _WORST
        self.curve: list[CurvePoint] = []
        if isinstance(task, ScalingTask):
            self._validation = ScalingValidation(task, self.best)
        if checkpointer is not None and checkpointer.checkpoint is not None:
            try:
                self._resume(checkpointer.checkpoint)
            except (KeyError, ValueError) as reason:
                raise checkpointer.cannot_resume(reason) from None

    def run(self, report: Callable[[Progress], object]) -> bool:
        """Learn until the budget is spent or Ctrl-C is pressed. Return whether it was pressed."""
        try:
            if not self.curve:
                self._end_stage()  # so the first network can be the best, too
            is_spent = self._budget.done == 1 and len(self.curve) > 1
            while not is_spent:
                now = self._learn_for_a_stage(report)
                self._end_stage()
                is_spent = self._budget.done == 1
                if is_spent and now.done < 1:  # the time ran out during the validation
                    report(replace(now, done=1.0, seconds=self._budget.elapsed))
        except KeyboardInterrupt:
            self._stop_early()
            return True
        return False

    def _learn_for_a_stage(self, report: Callable[[Progress], object]) -> Progress:
        budget, last = self._budget, self.curve[-1]
        end = min((math.floor(budget.done * _STAGES) + 1) / _STAGES, 1.0)
        earliest = budget.elapsed + _LEARNING_PER_VALIDATION * self._validation_seconds
        best = self._validation.dispatcher(self.best)
        self.method.begin_stage(f"stage {len(self.curve)}", best)
        while True:
            steps, cost = self.method.improve(budget.done)
            budget.steps_taken += steps
            self._costs.append(cost)
            now = Progress(budget.done, budget.steps_taken, budget.elapsed, cost, last.best_cost)
            report(now)
            is_due = now.done >= end or now.steps - last.steps >= self._longest_stage
            if now.done == 1 or (is_due and (budget.seconds is None or now.seconds >= earliest)):
                return now

    def _end_stage(self) -> None:
        self._validate()
        if self._checkpointer is not None:
            weights, state = storage.arrays_of(self.best), self.method.state()
            self._checkpointer.write(Checkpoint(self.curve, self.performance, weights, state))

    def _validate(self) -> None:
        """Measure the latest network, keep it if it is the best, and add a point to the curve."""
        began, latest = self._budget.elapsed, _WORST
        network = self.method.network() if self.curve else self.best
        if network.has_sound_layers():  # a method that has diverged has weights that are not finite
            network, latest, is_best = self._validation.judge(network, self.performance)
            if is_best:
                self.best, self.performance = network, latest
        self._validation_seconds = self._budget.elapsed - began
        point = CurvePoint(
            steps=self._budget.steps_taken,
            seconds=round(self._budget.elapsed, 2),
            training_cost=float(np.mean(self._costs)) if self._costs else None,
            validation_cost=latest.cost,
            stable=latest.stable,
            best_cost=self.performance.cost,
        )
        self.curve, self._costs = [*self.curve, point], []

    def _stop_early(self) -> None:
        """Validate the network of an interrupted stage too. The checkpoint stays as it is."""
        if self.curve and not self._costs:
            return
        try:
            self._validate()
        except CancelledError:  # the command line does not wait long
            if not self.curve:
                raise KeyboardInterrupt from None
            return
        if self._checkpointer is not None:
            self._checkpointer.write_curve(self.curve)

    def _resume(self, checkpoint: Checkpoint) -> None:
        self.method.restore(checkpoint.method_state)
        layers = storage.layers_in(checkpoint.best_weights, len(self.best.layers))
        self.best = replace(self.best, layers=layers)
        if not self.best.has_sound_layers():
            raise ValueError("the weights do not fit")
        self.performance, self.curve = Performance(*checkpoint.best_performance), checkpoint.curve
        self._budget.start(self.curve[-1].steps, self.curve[-1].seconds)

"""The loop that every method is trained in: learn for a stage, validate, keep the best, save."""

import math
from collections.abc import Callable
from concurrent.futures import CancelledError
from dataclasses import replace
from typing import Any

import numpy as np

from dispatch_agents import storage
from dispatch_agents.training.budget import Budget, Progress
from dispatch_agents.training.checkpoints import (
    CHECKPOINT_VERSION,
    Checkpoint,
    Checkpointer,
    CurvePoint,
    Header,
)
from dispatch_agents.training.method import Method
from dispatch_agents.training.performance import Performance, measure
from dispatch_agents.training.task import Task
from dispatch_env.compiled_policy import CompiledPolicy

_STAGES = 10  # or more, in a budget above the default
_LEARNING_PER_VALIDATION = 3  # the least ratio of their times, under a budget in seconds


class TrainingLoop:
    """One training.

    Attributes:
        learner: The method at work.
        best: The best network so far.
        best_trial: How that did on the validation jobs.
        curve: Every validation so far.
    """

    def __init__(
        self,
        method: type[Method],
        task: Task,
        budget: Budget,
        checkpointer: Checkpointer | None,
        arguments: dict[str, Any],
    ) -> None:
        self._budget, self._checkpointer, self._arguments = budget, checkpointer, arguments
        self._longest_stage = method.default_steps(task) / _STAGES
        self._validation = task.validation(budget)
        self._validation_seconds = 0.0
        self._costs: list[float] = []
        budget.start()
        self.learner = method(task)
        self.best, self.best_performance = self.learner.network(), Performance(math.inf, math.inf)
        self.curve: list[CurvePoint] = []

    def resume(self, checkpoint: Checkpoint) -> None:
        """Go on from a checkpoint."""
        assert self._checkpointer is not None
        try:
            self.learner.restore(checkpoint.learner)
            layers = storage.layers_in(checkpoint.best, len(self.best.layers))
        except (KeyError, ValueError) as reason:
            raise self._checkpointer.misfit(reason) from None
        self.best = replace(self.best, layers=layers)
        if not self.best.has_sound_layers():
            raise self._checkpointer.misfit("the weights do not fit")
        self.best_performance, self.curve = (
            Performance(*checkpoint.header.best),
            checkpoint.header.curve,
        )
        self._budget.start(self.curve[-1].steps, self.curve[-1].seconds)

    def learn(self, report: Callable[[Progress], object]) -> None:
        """Learn until the budget is spent."""
        if not self.curve:
            self._end_stage()
        is_spent = self._budget.done == 1 and len(self.curve) > 1
        while not is_spent:
            now = self._learn_for_a_stage(report)
            self._end_stage()
            is_spent = self._budget.done == 1
            if is_spent and now.done < 1:  # the time ran out during the validation
                report(replace(now, done=1.0, seconds=self._budget.elapsed))

    def stop_early(self) -> None:
        """Give the policy of a broken-off stage its chance. The checkpoint stays as it is."""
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

    def _learn_for_a_stage(self, report: Callable[[Progress], object]) -> Progress:
        budget, last = self._budget, self.curve[-1]
        end = min((math.floor(budget.done * _STAGES) + 1) / _STAGES, 1.0)
        earliest = budget.elapsed + _LEARNING_PER_VALIDATION * self._validation_seconds
        best = CompiledPolicy("best", self.best.rule())
        self.learner.begin_stage(f"stage {len(self.curve)}", best)
        while True:
            steps, cost = self.learner.improve(budget.done)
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
            header = Header(
                format_version=CHECKPOINT_VERSION,
                arguments=self._arguments,
                curve=self.curve,
                best=self.best_performance,
            )
            self._checkpointer.write(
                Checkpoint(header, storage.arrays_of(self.best), self.learner.state())
            )

    def _validate(self) -> None:
        began, network = self._budget.elapsed, self.learner.network()
        trial = Performance(math.inf, math.inf)
        if network.has_sound_layers():  # which a method that has diverged no longer has
            trial = measure(self._validation, CompiledPolicy("latest", network.rule()))
            if trial.rank <= self.best_performance.rank:
                self.best, self.best_performance = network, trial
        self._validation_seconds = self._budget.elapsed - began
        point = CurvePoint(
            steps=self._budget.steps_taken,
            seconds=round(self._budget.elapsed, 2),
            training_cost=float(np.mean(self._costs)) if self._costs else None,
            validation_cost=trial.cost,
            stable=trial.stable,
            best_cost=self.best_performance.cost,
        )
        self.curve, self._costs = [*self.curve, point], []

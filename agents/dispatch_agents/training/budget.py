"""A training run's budget, and reports of how far it has got."""

import time
from dataclasses import dataclass, field
from typing import Self

from dispatch_env.errors import InputError, finite_number, whole_number


@dataclass(frozen=True)
class Progress:
    """How far a training has got. `train` passes one to `on_progress` after each rollout.

    Attributes:
        done: The share of the budget that is spent, from 0 to 1.
        steps: The jobs dispatched so far.
        seconds: The time spent learning and validating.
        cost_per_job: The mean cost in the latest rollout, exploration included.
        best_cost: The cost per job on the validation jobs of the best policy so far.

    Example:
        >>> from dispatch_agents import Progress
        >>> def show(progress):  # for train(..., on_progress=show)
        ...     print(f"{progress.done:.0%}: {progress.cost_per_job:.2f} per job")
        >>> show(Progress(done=0.25, steps=72_000, seconds=0.4, cost_per_job=2.61))
        25%: 2.61 per job
    """

    done: float
    steps: int
    seconds: float
    cost_per_job: float
    best_cost: float | None = None


@dataclass
class Budget:
    """How long a training may take, in either steps or seconds, and how much of that is spent."""

    steps: int | None
    seconds: float | None
    steps_taken: int = 0
    _started: float = field(default_factory=time.monotonic)

    @classmethod
    def of(cls, steps: int | None, seconds: float | None) -> Self:
        """Return a user's budget. If it has neither, the method sets the steps."""
        if steps is not None and seconds is not None:
            raise InputError("give a budget in either steps or seconds, not both.")
        return cls(
            None if steps is None else whole_number("steps", steps, 1),
            None if seconds is None else finite_number("seconds", seconds),
        )

    def start(self, steps_taken: int = 0, elapsed: float = 0.0) -> None:
        """Start the clock, with what an earlier run has spent."""
        self.steps_taken, self._started = steps_taken, time.monotonic() - elapsed

    @property
    def elapsed(self) -> float:
        """The seconds spent."""
        return time.monotonic() - self._started

    @property
    def done(self) -> float:
        """The share that is spent, from 0 to 1."""
        if self.seconds is not None:
            return min(self.elapsed / self.seconds, 1.0)
        return min(self.steps_taken / (self.steps or 1), 1.0)

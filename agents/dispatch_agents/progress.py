"""A training run's budget, and reports of how far it has got."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field


@dataclass(frozen=True)
class Progress:
    """How far training has got.

    Attributes:
        done: The share of the budget that is spent, from 0 to 1.
        steps: The jobs dispatched so far.
        seconds: The time spent learning.
        cost_per_job: The mean cost in the latest rollout, exploration included.
    """

    done: float
    steps: int
    seconds: float
    cost_per_job: float


@dataclass
class Budget:
    """Either steps or seconds, and how much of it has been spent since `start`."""

    steps: int | None
    seconds: float | None
    report: Callable[[Progress], object]
    steps_taken: int = 0
    _started: float = field(default_factory=time.monotonic)

    def start(self) -> None:
        """Start the clock, once set-up and compilation are over."""
        self._started = time.monotonic()

    @property
    def elapsed(self) -> float:
        """The seconds since `start`."""
        return time.monotonic() - self._started

    @property
    def done(self) -> float:
        """The share that is spent, from 0 to 1."""
        if self.seconds is not None:
            return min(self.elapsed / self.seconds, 1.0)
        return min(self.steps_taken / (self.steps or 1), 1.0)

    def spend(self, steps: int, cost_per_job: float) -> None:
        """Record a rollout, and report it."""
        self.steps_taken += steps
        self.report(Progress(self.done, self.steps_taken, self.elapsed, cost_per_job))

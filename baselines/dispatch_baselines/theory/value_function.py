"""What all value functions have in common."""

from abc import ABC, abstractmethod
from collections.abc import Iterable

from dispatch_baselines.theory.caveats import Caveat
from dispatch_baselines.theory.feed import Feed
from dispatch_env import InputError, JobClass
from dispatch_env.errors import whole_number
from dispatch_env.scenario.distributions import Floats


class ValueFunction(ABC):
    """How much more one queue will cost, in all, from a state z than from empty: v(z) − v(0).

    `value_function` and `value_functions` make one. It assumes Poisson arrivals. The jobs of z pay
    their holding costs from now on, and count as having paid for all else. In state 0 the server is
    off, unless it never is.

    Attributes:
        server: The `Server` that it is the value function of.
        arrival_rate: λ, the jobs that the queue gets per unit time.
        load: ρ, the work that it gets as a share of what it can serve.
        cost_rate: r, its mean cost per unit time.
        notes: Why it is only the nearest value function that theory has. Empty if it is exact.
    """

    def __init__(self, feed: Feed, cost_rate: float, caveats: Iterable[Caveat]) -> None:
        self._feed, self._caveats = feed, tuple(caveats)
        self.server = feed.server
        self.arrival_rate = feed.arrival_rate
        self.load = feed.load
        self.cost_rate = cost_rate
        self.notes = tuple(f"approximate: {caveat.reason}" for caveat in self._caveats)

    def __repr__(self) -> str:
        return (
            f"<{type(self).__name__} of {self.server.discipline.upper()} at load "
            f"{self.load:.4g}, cost rate {self.cost_rate:.5g}{', approximate' * bool(self.notes)}>"
        )

    @property
    def _has_exact_rate(self) -> bool:
        return not any(caveat.affects_rate for caveat in self._caveats)

    @abstractmethod
    def _compiled(self) -> tuple[dict[str, float], Floats, Floats]:
        """Return the fields of its `Value`, the deadlines' table, and its model's numbers."""

    def _class(self, job_class: int) -> JobClass:
        classes = self._feed.scenario.jobs
        if whole_number("job_class", job_class, 0) >= len(classes):
            raise InputError(f"job_class must be from 0 to {len(classes) - 1}, not {job_class}.")
        return classes[int(job_class)]

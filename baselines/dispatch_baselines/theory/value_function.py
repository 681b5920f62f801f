"""What all value functions have in common."""

from abc import ABC, abstractmethod

from dispatch_baselines.theory.approximations import Approximation
from dispatch_baselines.theory.server_arrivals import ServerArrivals
from dispatch_env import InputError, JobClass
from dispatch_env.errors import whole_number
from dispatch_env.scenario.distributions import Floats

ASSUMES_CONSTANT_RATE = "approximate: its theory assumes a constant arrival rate."


class ValueFunction(ABC):
    """How much more one queue will cost, in all, from a state z than from empty: v(z) − v(0).

    This is the relative value function of average-cost dynamic programming, for Poisson arrivals.
    `value_function` and `value_functions` make one, as a `SizeAwareValue` or a `NumberAwareValue`.
    Call it with a state. The jobs of that state pay their holding costs from now on, and count as
    having paid for all else. In state 0 the server is off, unless it never is.

    Attributes:
        server: The `Server` that it is the value function of.
        arrival_rate: λ, the jobs that the queue gets per unit time.
        load: ρ, the work that it gets as a share of what it can serve.
        cost_rate: r, its mean cost per unit time.
        notes: Why it is only the nearest value function that theory has. Empty if it is exact.

    Example:
        >>> from dispatch_baselines import value_function
        >>> value = value_function(0.5)
        >>> value.load, value.cost_rate, value.notes
        (0.5, 1.0, ())
    """

    def __init__(self, arrivals: ServerArrivals, rate: float, inexact: list[Approximation]) -> None:
        self._arrivals, self.server = arrivals, arrivals.given_server
        self.arrival_rate, self.load = arrivals.arrival_rate, arrivals.load
        self.cost_rate = rate + arrivals.off_cost_rate
        self.notes = tuple(f"approximate: {each.reason}" for each in inexact)
        self.notes += (ASSUMES_CONSTANT_RATE,) * arrivals.scenario.arrivals.varies
        self._why_rate_is_inexact = [each.reason for each in inexact if each.affects_rate]

    def __repr__(self) -> str:
        return (
            f"<{type(self).__name__} of {self.server.discipline.upper()} at load "
            f"{self.load:.4g}, cost rate {self.cost_rate:.5g}{', approximate' * bool(self.notes)}>"
        )

    @abstractmethod
    def _compiled(self) -> tuple[dict[str, float], Floats, Floats]:
        """Return the fields of its `Value`, the deadlines' table, and its model's numbers."""

    def _class(self, job_class: int) -> JobClass:
        classes = self._arrivals.scenario.jobs
        if whole_number("job_class", job_class, 0) >= len(classes):
            raise InputError(f"job_class must be from 0 to {len(classes) - 1}, not {job_class}.")
        return classes[int(job_class)]

"""The value function of a queue of which only the number of jobs is known."""

import math
from collections.abc import Sequence

import numpy as np

from dispatch_baselines.theory import counts
from dispatch_baselines.theory.approximations import of_number_aware
from dispatch_baselines.theory.holding import Model
from dispatch_baselines.theory.server_arrivals import ServerArrivals
from dispatch_baselines.theory.value_function import ValueFunction
from dispatch_env import InputError
from dispatch_env.errors import finite_number, whole_number
from dispatch_env.scenario.distributions import Floats


class NumberAwareValue(ValueFunction):
    """The value function of an M/M/s or M/M/s/k queue, of which only the number of jobs is known.

    For M/M/1 with the holding cost 1, it is n(n + 1) / (2(μ − λ)) for n jobs. In general it solves
    the equations of a birth-death chain, as in (2) to (4) of
    Hyytiä, "Tutorial on Size- and Energy-aware Task Assignment in Server Farms".

    A state is the number of jobs, which then have the mean holding cost. It may also be a list of
    their holding costs, in their order of arrival. `value_function` and `value_functions` make such
    an object.

    Example:
        >>> from dispatch_baselines import value_function
        >>> value = value_function(0.5, sees="counts")
        >>> [round(value(jobs), 3) for jobs in range(4)]
        [0.0, 2.0, 6.0, 12.0]
        >>> round(value.admission_cost(2), 3)
        6.0
    """

    def __init__(self, arrivals: ServerArrivals) -> None:
        self._chain = counts.CountValues(arrivals)
        super().__init__(arrivals, self._chain.cost_rate, [*of_number_aware(arrivals)])

    def __call__(self, jobs: int | Sequence[float]) -> float:
        """Return v(z) − v(0).

        Args:
            jobs: The number of jobs, or a list of their holding costs.
        """
        costs, header = self._holding_costs(jobs), self._chain.header
        of_earlier = np.cumsum([0.0, *costs])
        return float(
            sum(
                self._chain.rise(n) + counts.holding_correction(header, n, cost, of_earlier[n])
                for n, cost in enumerate(costs)
            )
        )

    def admission_cost(
        self, jobs: int | Sequence[float], *, holding_cost: float | None = None, job_class: int = 0
    ) -> float:
        """Return what one more job adds to all costs, or its blocking cost if the server is full.

        Args:
            jobs: The jobs that it finds. If there are none, the server is off, unless it never is.
            holding_cost: Its holding cost. The default is its class's mean.
            job_class: Its class.
        """
        costs, header, own = self._holding_costs(jobs), self._chain.header, self._class(job_class)
        if len(costs) == self.server.capacity:
            return own.blocking_cost
        if holding_cost is None:
            slowdown = own.holding_cost == "slowdown"
            holding_cost = header.mean_holding_cost if slowdown else own.holding_cost_power_law[0]
        holding_cost = finite_number("holding_cost", holding_cost, allow_zero=True)
        cost = counts.usual_admission(header, self._chain.numbers, int(job_class), len(costs))
        cost += counts.holding_correction(header, len(costs), holding_cost, sum(costs))
        return float(cost + (0.0 if costs else header.waking_cost))

    def _holding_costs(self, jobs: int | Sequence[float]) -> list[float]:
        if np.iterable(jobs) and not isinstance(jobs, str):
            costs = [finite_number("a holding cost", cost, allow_zero=True) for cost in jobs]
        else:
            costs = [self._arrivals.mean_holding_cost] * whole_number("jobs", jobs, 0)
        if len(costs) > (capacity := self.server.capacity or math.inf):
            raise InputError(f"{len(costs)} jobs are more than the capacity of {capacity}.")
        return costs

    def _compiled(self) -> tuple[dict[str, float], Floats, Floats]:
        return {"model": Model.COUNTS}, np.zeros(0), self._chain.numbers

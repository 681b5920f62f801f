"""The value function of a queue whose jobs' sizes are known."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dispatch_baselines.theory import priority, sharing
from dispatch_baselines.theory.approximations import of_size_aware
from dispatch_baselines.theory.backlog import BacklogValues, Value, idle_value, scaled, server_costs
from dispatch_baselines.theory.holding import HoldingTheory, JobValue, Model
from dispatch_baselines.theory.server_arrivals import ServerArrivals
from dispatch_baselines.theory.switch_off import SwitchOff
from dispatch_baselines.theory.value_function import ValueFunction
from dispatch_env import InputError, NotApplicableError
from dispatch_env.engine.api import JobState
from dispatch_env.envs.initial_state import read_jobs, usual_holding_cost
from dispatch_env.errors import finite_number, whole_number
from dispatch_env.scenario.amounts import mean_of
from dispatch_env.scenario.distributions import Floats

Jobs = Sequence[float | Mapping[str, float]]


class SizeAwareValue(ValueFunction):
    """The value function of an M/G/1 queue in which every job's remaining size is known.

    Under first come, first served with the holding cost 1, it is the sum of the present jobs'
    remaining sojourn times plus λu² / (2(1 − ρ)), where u is the backlog. The forms for the other
    disciplines, for setups and for other costs follow
    Hyytiä, "Tutorial on Size- and Energy-aware Task Assignment in Server Farms".

    A state is a list of jobs in their order of arrival, as for the env's `queues`. Each is a
    remaining size, or a dict with `remaining`, `size` and `holding_cost`. Under the discipline
    "spt", the first is in service. `value_function` and `value_functions` make such an object.

    Example:
        >>> from dispatch_baselines import value_function
        >>> value = value_function(0.5)
        >>> value([2.0]), value([2.0, 1.0]), value.admission_cost([2.0], size=1.0)
        (4.0, 9.5, 5.5)
        >>> value.of_backlog([0.0, 1.0, 2.0]).tolist()
        [0.0, 0.5, 2.0]
    """

    def __init__(self, arrivals: ServerArrivals) -> None:
        discipline = arrivals.server.discipline
        self._theory: HoldingTheory | None = None
        holding, switch_off = None, SwitchOff(arrivals.server, arrivals.arrival_rate, arrivals.load)
        if discipline != "fcfs":
            theory = sharing.sharing_theory if discipline == "ps" else priority.priority_theory
            self._theory = theory(arrivals)
            holding = (
                self._theory.cost_rate,
                scaled(self._theory.setup_weight, switch_off.delay(1)),
            )
        self._backlog = BacklogValues(arrivals, holding)
        self._setup_quadratic = self._theory.setup_quadratic if self._theory else 0.0
        curvature = self._backlog.coefficients["quadratic"] + arrivals.server.backlog_cost / 2
        variance = switch_off.setup_moment(2) - switch_off.setup_moment(1) ** 2
        self._setup_spread = scaled(curvature + self._setup_quadratic, max(variance, 0.0))
        # Under SPT every job holds up all that come during its service, as a setup does.
        needed = self._setup_quadratic if discipline == "spt" else self._setup_spread
        _check_finite(arrivals, [*self._backlog.coefficients.values(), self._setup_spread, needed])
        is_coarse = self._backlog.deadlines is not None and self._backlog.deadlines.is_coarse
        super().__init__(arrivals, self._backlog.cost_rate, [*of_size_aware(arrivals, is_coarse)])

    def __call__(self, jobs: Jobs, *, setup: float = 0.0, unknown: int = 0) -> float:
        """Return v(z) − v(0).

        Args:
            jobs: The state's jobs.
            setup: The setup time that the server has left.
            unknown: For M/M/1-PS, the number of further jobs, whose sizes are not known.
        """
        held, setup = self._state(jobs, setup)
        return self._of(held, setup) + self._of_unknown(held, setup, unknown)

    def admission_cost(
        self,
        jobs: Jobs,
        size: float,
        *,
        holding_cost: float | None = None,
        job_class: int = 0,
        setup: float = 0.0,
    ) -> float:
        """Return what one more job adds to all costs. FPI picks the server where that is least.

        Args:
            jobs: The jobs that it finds. If there are none, the server is off, unless it never is.
            size: Its size.
            holding_cost: Its holding cost. The default is its class's mean.
            job_class: Its class. Random penalties and size factors count as their means.
            setup: The setup time that the server has left.
        """
        server, costs = self._arrivals.server, self._class(job_class)
        size = finite_number("size", size)
        service = size * mean_of(server.size_factor_for(job_class)) / server.speed
        holding_cost = usual_holding_cost(costs, size) if holding_cost is None else holding_cost
        job = JobState(
            service, service, finite_number("holding_cost", holding_cost, allow_zero=True)
        )
        held, setup = self._state(jobs, setup)
        cost = -self._of(held, setup)
        if not held:
            setup, cost = mean_of(server.setup), server.switch_cost + self._setup_spread
        cost += self._of([*held, job], setup)

        if server.discipline == "ps":
            wait, ahead = setup, sum(min(other.remaining, service) for other in held)
        else:
            order = self._in_order([*held, job], setup)
            place = next(place for place, other in enumerate(order) if other is job)
            wait, ahead = setup + sum(other.remaining for other in order[:place]), 0.0
        sojourn = wait + ahead + service
        cost += (costs.wait_cost + costs.squared_wait_cost * wait) * wait
        missed = (d for d in costs.deadlines if (wait if d.wait else sojourn) >= d.limit)
        return cost + costs.squared_sojourn_cost * sojourn**2 + sum(mean_of(d.cost) for d in missed)

    def of_backlog(self, backlog: ArrayLike) -> Floats:
        """Return v(u) − v(0) for a backlog u, if jobs pay all their costs on arrival.

        That is the form of the equations (16) and (22) in Hyytiä's tutorial, and of the results
        for deadlines and energy. It exists under FCFS, and under any discipline if the server alone
        has costs.

        Args:
            backlog: The time until the server is empty, or an array of such times.
        """
        amounts = np.asarray(backlog, dtype=float)
        if not np.all(np.isfinite(amounts) & (amounts >= 0)):
            raise InputError(f"a backlog is a finite number of 0 or more, not {backlog!r}.")
        if self._theory is not None and self._arrivals.mean_holding_cost:
            raise NotApplicableError(
                f"under {self.server.discipline.upper()}, holding costs depend on more than the "
                "backlog. Call the value function with the jobs' remaining sizes."
            )
        return self._of_backlog(amounts)

    def _of_backlog(self, backlog: Floats) -> Floats:
        value = Value.array([self._backlog.coefficients]).view(np.recarray)[0]
        idling = idle_value(value, self.server.idle_timeout) * (backlog > 0)
        own = np.polyval(server_costs(self._arrivals.server)[::-1], backlog)
        return np.asarray(self._backlog(backlog) + own + idling)

    def _state(self, jobs: Jobs, setup: float) -> tuple[list[JobState], float]:
        speed, setup = self.server.speed, finite_number("setup", setup, allow_zero=True)
        held = [
            JobState(job["remaining"] / speed, job["size"] / speed, job["holding_cost"])
            for job in read_jobs(jobs, self._class(0))
        ]
        if setup and not held:
            raise InputError("a server without jobs is in no setup. Leave setup out, or add a job.")
        return held, setup

    def _of(self, jobs: list[JobState], setup: float) -> float:
        backlog = setup + sum(job.remaining for job in jobs)
        value = float(self._of_backlog(np.array(backlog))) + scaled(self._setup_quadratic, setup**2)
        if self.server.discipline == "ps":
            for index, job in enumerate(jobs):
                alone, per_wait = sharing.job_value(self._sharing, job)
                value += alone + setup * per_wait
                value += sum(sharing.together(self._sharing, job, each) for each in jobs[:index])
            return float(value)
        ahead = setup
        for job in self._in_order(jobs, setup):
            alone, per_wait = self._job_value(job)
            value, ahead = value + alone + ahead * per_wait, ahead + job.remaining
        return float(value)

    def _of_unknown(self, jobs: list[JobState], setup: float, unknown: int) -> float:
        """Return the terms of Proposition 16 that have its m in them."""
        arrivals, server = self._arrivals, self._arrivals.server
        if not whole_number("unknown", unknown, 0):
            return 0.0
        has_own_costs = server.running_cost or server.backlog_cost or server.squared_backlog_cost
        sleeps = setup or mean_of(server.setup) or server.switch_cost or server.idle_cost_rate
        is_mm1_ps = server.discipline == "ps" and arrivals.is_memoryless
        if not is_mm1_ps or has_own_costs or sleeps or self.notes:
            raise NotApplicableError(
                "only M/M/1-PS, with no setup and no cost but holding, has a value function for "
                "jobs of unknown size. Leave unknown out."
            )
        alone = arrivals.mean_holding_cost * (unknown + 1) / (2 * self._sharing.decay)
        shared = sum(
            sharing.job_value(self._sharing, job).per_wait - job.holding_cost for job in jobs
        )
        return float(unknown * (alone + shared / arrivals.arrival_rate))

    def _job_value(self, job: JobState) -> JobValue:
        if self._theory is None:
            return JobValue(job.holding_cost * job.remaining, job.holding_cost)
        return priority.job_value(self._theory.numbers, job)

    def _in_order(self, jobs: list[JobState], setup: float) -> list[JobState]:
        """Return jobs in their order of service."""
        match self.server.discipline:
            case "lcfs":
                return jobs[::-1]
            case "spt":
                served = 0 if setup else 1
                return jobs[:served] + sorted(jobs[served:], key=lambda job: job.service)
            case "srpt":
                return sorted(jobs, key=lambda job: job.remaining)
            case "sptp":
                return sorted(jobs, key=lambda job: job.remaining * job.service)
        return jobs

    @cached_property
    def _sharing(self) -> Any:
        assert self._theory is not None
        return self._theory.numbers.view(sharing.Sharing.dtype).view(np.recarray)[0]

    def _compiled(self) -> tuple[dict[str, float], Floats, Floats]:
        fields, table = self._backlog.tabulated
        fields = fields | {"setup_spread": self._setup_spread}
        if self._theory is None:
            return fields | {"model": Model.FCFS}, table, np.zeros(0)
        quadratic = self._setup_quadratic if mean_of(self.server.setup) else 0.0
        fields |= {"model": self._theory.model, "setup_quadratic": quadratic}
        return fields, table, self._theory.numbers


def _check_finite(arrivals: ServerArrivals, coefficients: list[float]) -> None:
    if np.all(np.isfinite(coefficients)):
        return
    if not np.isfinite(arrivals.holding_rate()):
        raise NotApplicableError(
            "its theory needs a finite mean holding cost, and under slowdown these sizes make "
            "E[1/size] infinite. Use sizes that stay away from 0, or a policy such as myopic."
        )
    raise NotApplicableError(
        "its theory needs higher moments of the sizes or the setup times, and those are infinite. "
        "Give the Pareto distribution a high."
    )

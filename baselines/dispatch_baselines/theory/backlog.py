"""The part of a size-aware value function that depends on the backlog u alone.

It is what will be paid extra because of u, beyond the cost if no job ever came again. Under FCFS
that is everything. Under the other disciplines it covers the server's own costs, which do not
depend on the order of service.

If costs run at the rate f(u) = f₁u + f₂u², and W is the stationary wait without setup, then
v′(u) = (f₁u + f₂(u² + 2u·E[W])) / (1 − ρ). This gives the Tutorial's value functions for U, U², W,
W², T and T², and `theory.switch_off` adds the term for setup.
"""

import math
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from dispatch_baselines.theory.deadlines import DeadlineValues
from dispatch_baselines.theory.server_arrivals import ServerArrivals
from dispatch_baselines.theory.switch_off import SwitchOff
from dispatch_env import Server
from dispatch_env.engine.api import Array, Record, inline
from dispatch_env.scenario.distributions import Floats


class Value(Record):
    """One server's value function, as a rule reads it. Its tables are in the rule's own."""

    linear: float  # v(u) − v(0) is this polynomial in u,
    quadratic: float
    cubic: float
    cells: int  # plus a table for the deadlines, unless this is 0
    first_entry: int
    cells_per_time: float
    final_slope: float
    arrival_rate: float
    idling: float  # an idle server is worth this, times the chance that a job beats its timeout
    setup_spread: float  # what a random setup costs beyond one of its mean length
    setup_quadratic: float  # the q of `theory.holding`
    model: int  # the `Model` for the rest, whose numbers begin at `model_entry`
    model_entry: int


@inline
def relative_value(value: Value, table: Array, backlog: float) -> float:
    """Return v(backlog) − v(0)."""
    total = ((value.cubic * backlog + value.quadratic) * backlog + value.linear) * backlog
    if value.cells:
        position = min(backlog * value.cells_per_time, float(value.cells))
        cell = min(int(position), value.cells - 1)
        left, right = table[value.first_entry + cell], table[value.first_entry + cell + 1]
        total += left + (right - left) * (position - cell)
        total += value.final_slope * max(backlog - value.cells / value.cells_per_time, 0.0)
    return total


@inline
def idle_value(value: Value, time_left: float) -> float:
    """Return the value of an idle server that switches off in `time_left`, less that of one off."""
    return -math.expm1(-value.arrival_rate * time_left) * value.idling


def scaled(factor: float, moment: float) -> float:
    """Return a product in which a cost of 0 makes even an infinite moment harmless."""
    return factor * moment if factor and moment else 0.0


class BacklogValues:
    """The backlog's part of a value function, with the whole of the mean cost rate.

    Args:
        arrivals: The server and its jobs.
        holding: For a discipline with its own theory of holding costs, their mean rate without
            setup and their part of `SwitchOff`'s price. None stands for FCFS.
    """

    def __init__(self, arrivals: ServerArrivals, holding: tuple[float, float] | None) -> None:
        server, slack = arrivals.server, 1 - arrivals.load
        switch_off = SwitchOff(server, arrivals.arrival_rate, arrivals.load)
        constant, first, second = job_costs(arrivals, holding is None, arrivals.jobs_wait)
        first += server.backlog_cost
        second += server.squared_backlog_cost
        wait = float(arrivals.rate(2)) / (2 * slack)
        squared_wait = 2 * wait**2 + float(arrivals.rate(3)) / (3 * slack) if second else 0.0

        rate, price = holding or (0.0, 0.0)
        rate += constant + scaled(first, wait) + scaled(second, squared_wait)
        rate += server.running_cost * arrivals.load
        price += switch_off.own_price() + scaled(
            first + 2 * scaled(second, wait), switch_off.delay(1)
        )
        price += scaled(second, switch_off.delay(2))
        # U is 0 at a server that is off, although a job would wait for the setup there.
        price -= slack * server.backlog_cost * switch_off.setup_moment(1)
        price -= slack * scaled(server.squared_backlog_cost, switch_off.setup_moment(2))

        self.deadlines = None
        if arrivals.deadlines(arrivals.jobs_wait):
            self.deadlines = DeadlineValues(arrivals)
            rate += self.deadlines.cost_rate
            price += self.deadlines.setup_price() if switch_off.setup_moment(1) else 0.0

        added_rate = switch_off.added_rate(price)
        self.cost_rate = rate + added_rate
        self.coefficients = {
            "linear": 0.0 if server.power == "never-off" else -added_rate / slack,
            "quadratic": (first / 2 + scaled(second, wait)) / slack - server.backlog_cost / 2,
            "cubic": (second / slack - server.squared_backlog_cost) / 3,
            "arrival_rate": arrivals.arrival_rate,
            "idling": server.idle_cost_rate / arrivals.arrival_rate - switch_off.waking_cost(price),
        }

    def __call__(self, backlog: ArrayLike) -> Floats:
        """Return v(backlog) − v(0), without the error of the table that a rule reads."""
        terms = [self.coefficients[name] for name in ("cubic", "quadratic", "linear")]
        value = np.polyval([*terms, 0.0], np.asarray(backlog, dtype=float))
        return np.asarray(value + (self.deadlines(backlog) if self.deadlines else 0.0))

    @cached_property
    def tabulated(self) -> tuple[dict[str, float], Floats]:
        """The fields of a `Value`, and its table."""
        if self.deadlines is None:
            return self.coefficients, np.zeros(0)
        grid, final_slope = self.deadlines.grid, self.deadlines.final_slope
        fields = {"cells": len(grid) - 1, "cells_per_time": 1 / grid[1], "final_slope": final_slope}
        return self.coefficients | fields, self.deadlines(grid)


def server_costs(server: Server) -> Floats:
    """Return what a server itself pays while it works off a backlog, as a polynomial from u⁰ up."""
    on_backlog = server.backlog_cost / 2, server.squared_backlog_cost / 3
    return np.array([0.0, server.busy_cost_rate, *on_backlog])


def job_costs(
    arrivals: ServerArrivals, with_holding: bool, on_wait: bool
) -> tuple[float, float, float]:
    """Return f₀, f₁ and f₂, where jobs that wait w would pay at the rate f₀ + f₁w + f₂w²."""
    constant, first = (float(arrivals.holding_rate(n)) if with_holding else 0.0 for n in (1, 0))
    second = 0.0
    for index in arrivals.classes:
        job = arrivals.scenario.jobs[index]
        if job.has_delay_costs:
            jobs, work, squared_work = (float(arrivals.rate(n, only=index)) for n in range(3))
            constant += scaled(job.squared_sojourn_cost, squared_work)
            first += on_wait * job.wait_cost * jobs + 2 * job.squared_sojourn_cost * work
            second += (on_wait * job.squared_wait_cost + job.squared_sojourn_cost) * jobs
    return constant, first, second

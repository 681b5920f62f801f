"""The value function of an M/G/1-FCFS queue with setup, and the lookahead value that follows.

Jobs pay on arrival, so the state is the backlog u, and v(u) − v(0) is what the jobs still to come
will pay extra because of it. Theorem numbers are those of Hyytiä, "Tutorial on Size- and
Energy-aware Task Assignment in Server Farms".
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from dispatch_baselines.theory.splits import Substream
from dispatch_env.engine.jit import inline
from dispatch_env.engine.record import Array, Record
from dispatch_env.engine.state import ServerSpec
from dispatch_env.scenario.distributions import Floats


class Value(Record):
    """v(u) − v(0) = quadratic·u² + linear·u, plus the deadlines' part, read from a table."""

    quadratic: float
    linear: float
    first_entry: int
    cells: int  # 0 if there are no deadlines
    cells_per_time: float
    final_slope: float


@inline
def relative_value(value: Value, table: Array, backlog: float) -> float:
    """Return v(backlog) − v(0)."""
    total = (value.quadratic * backlog + value.linear) * backlog
    if value.cells:
        position = min(backlog * value.cells_per_time, float(value.cells))
        cell = min(int(position), value.cells - 1)
        left, right = table[value.first_entry + cell], table[value.first_entry + cell + 1]
        total += left + (right - left) * (position - cell)
        total += value.final_slope * max(backlog - value.cells / value.cells_per_time, 0.0)
    return total


@dataclass(frozen=True, eq=False)
class FcfsValueFunction:
    """v(u) − v(0) for one server. Call it with a backlog, or an array of them.

    For holding costs B, setup s and a running cost e while on, Theorem 14 and the running cost's
    value function give

        v(u) − v(0) = g·u² − [g·s(2 + λs) + e·λs] / (1 + λs) · u,   g = λE[B] / (2(1 − ρ)).

    It assumes Poisson arrivals and ρ < 1. `theory.deadlines` gives the part for deadlines.
    """

    record: Array
    table: Floats
    is_coarse: bool = False

    @classmethod
    def of(cls, stream: Substream, server: np.void) -> Self:
        """Return the value function of a `ServerSpec` that is sent a stream of jobs."""
        speed, setup, running_cost = (float(server[f]) for f in ("speed", "setup", "busy_cost"))
        quadratic = stream.holding_rate() / (2 * (1 - stream.rate(1) / speed))
        during_setup = stream.rate() * setup
        saving = quadratic * setup * (2 + during_setup) + running_cost * during_setup
        fields = {"quadratic": quadratic, "linear": -saving / (1 + during_setup)}
        if not any(job.deadlines for job in stream.scenario.jobs):
            return cls(Value.array([fields]), np.zeros(0))

        from dispatch_baselines.theory.deadlines import deadline_values  # SciPy is slow to import

        table, step, final_slope, _, is_coarse = deadline_values(stream, speed, setup)
        fields |= {"cells": len(table) - 1, "cells_per_time": 1 / step, "final_slope": final_slope}
        return cls(Value.array([fields]), table, is_coarse)

    def __call__(self, backlog: ArrayLike) -> Floats:
        """Return v(backlog) − v(0), by the very function that the policies run."""
        value = self.record.view(np.recarray)[0]
        return np.asarray(np.vectorize(lambda u: relative_value(value, self.table, u))(backlog))


def pack_values(functions: Sequence[FcfsValueFunction]) -> tuple[Array, Floats]:
    """Return a `Value` for each function, and the one table that they share."""
    records, tables = Value.zeros(len(functions)), []
    first_entries: dict[FcfsValueFunction, int] = {}
    entries = 0
    for index, function in enumerate(functions):
        if function not in first_entries:
            first_entries[function] = entries
            tables.append(function.table)
            entries += len(function.table)
        records[index] = function.record[0]
        records["first_entry"][index] = first_entries[function]
    return records, np.concatenate(tables)


class NextJob(Record):
    """What lookahead knows about the job after this one: its rate, and moments of X and B."""

    arrival_rate: float
    size: float
    squared_size: float
    holding_cost: float
    holding_cost_by_size: float


def next_job(stream: Substream) -> Array:
    """Return the `NextJob` of a stream, as an array of one record."""
    rate = stream.rate()
    moments = {
        "arrival_rate": rate,
        "size": stream.rate(1) / rate,
        "squared_size": stream.rate(2) / rate,
        "holding_cost": stream.holding_rate() / rate,
        "holding_cost_by_size": stream.holding_rate(1) / rate,
    }
    return NextJob.array([moments])


class Remainder(NamedTuple):
    """The backlog U = (u − τ)⁺ that the next job finds, after an exponential time τ."""

    empty: float  # P(U = 0)
    mean: float
    mean_square: float


@inline
def remainder(backlog: float, arrival_rate: float) -> Remainder:
    """Return P(U = 0) = e^(−λu), E[U] = u − (1 − e^(−λu))/λ and E[U²] = u² − 2E[U]/λ."""
    empty = math.exp(-arrival_rate * backlog)
    mean = backlog - (1 - empty) / arrival_rate
    return Remainder(empty, mean, backlog * backlog - 2 * mean / arrival_rate)


@inline
def value_when_spared(value: Value, found: Remainder) -> float:
    """Return E[v(U)]: the lookahead value of a server that does not get the next job.

    Like `value_when_chosen`, it is Definition 3 less a constant that no decision changes.
    """
    return value.quadratic * found.mean_square + value.linear * found.mean


@inline
def value_when_chosen(value: Value, found: Remainder, server: ServerSpec, job: NextJob) -> float:
    """Return the next job's own cost at a server, plus the value of the backlog that it leaves.

    Without setup and running costs, this and `value_when_spared` give Theorems 4 and 5.
    """
    setup = server.setup * found.empty
    wait, squared_wait = found.mean + setup, found.mean_square + server.setup * setup
    service, squared_service = job.size / server.speed, job.squared_size / server.speed**2
    holding = job.holding_cost * wait + job.holding_cost_by_size / server.speed
    running = server.busy_cost * (setup + service)
    squared_backlog = squared_wait + 2 * wait * service + squared_service
    return holding + running + value.quadratic * squared_backlog + value.linear * (wait + service)

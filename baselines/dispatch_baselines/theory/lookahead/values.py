"""Lookahead values: what a server is worth if the next job is known to go there, or not to.

Each is the Tutorial's Definition 3, less a constant that no decision changes and the cost if no job
ever came again. They give its Theorems 4 and 5 under FCFS and its Theorem 6 under LCFS, and extend
those to every other cost, to setups and to idle timeouts. `next_job` works out their terms.

The next job comes after an exponential time τ. If a server is worth g(u) when that job finds the
backlog u, then f(u) = E[g(u − τ)] solves f′ = λ(g − f). So where g is a polynomial, f is another,
plus a multiple of e^(−λu). Deadlines add a table, up to the longest limit.
"""

import math
from typing import NamedTuple

from dispatch_baselines.theory.backlog import Value
from dispatch_env.engine.api import Array, Record, inline, unsigned


class NextJob(Record):
    """What lookahead knows about the job after this one, if that goes to a given server."""

    arrival_rate: float
    horizon: float  # the longest limit of a deadline, or 0
    cells_per_time: float
    first_cell: int
    first_curve: int  # spared and chosen beyond the horizon, and then both within it
    when_off: float  # what it costs in all, if the server is off,
    when_idle: float  # or has only just run empty
    idle_cost: float  # the server's, per unit time until its timeout
    base_rate: float  # of the jobs that the base sends here; never quite `arrival_rate`
    service: float
    cost_per_setup: float  # other than under FCFS, for each unit of setup that it has to wait for
    stretch: float  # under LCFS, 1 / (1 − ρ)
    model_entry: int  # where the numbers for its discipline, or for counts, begin


class Curve(Record):
    """A polynomial in the backlog, plus a term that decays at the arrival rate."""

    constant: float
    linear: float
    quadratic: float
    cubic: float
    decaying: float


class Cell(Record):
    """What deadlines add to both lookahead values, at one backlog."""

    spared: float
    chosen: float


class Lookahead(NamedTuple):
    """A server's two lookahead values: if it is spared the next job, and if it is chosen for it."""

    spared: float  # if the next job goes elsewhere
    chosen: float  # if it comes here, its own cost included


@inline
def plus(first: Lookahead, second: Lookahead, weight: float) -> Lookahead:
    """Return the first values, plus a multiple of the second."""
    return Lookahead(first.spared + weight * second.spared, first.chosen + weight * second.chosen)


@inline
def decay(job: NextJob, backlog: float) -> float:
    """Return the factor of a curve's decaying term. It is the same at identical servers."""
    since = backlog - job.horizon if backlog >= job.horizon else backlog
    return math.exp(-job.arrival_rate * since)


@inline
def of_backlog(
    job: NextJob, curves: Array, cells: Array, backlog: float, decayed: float
) -> Lookahead:
    """Return the part that depends on a busy server's backlog alone, which under FCFS is all."""
    first, spared, chosen = unsigned(job.first_curve), 0.0, 0.0
    if backlog < job.horizon:
        position = backlog * job.cells_per_time
        cell, share = unsigned(job.first_cell + int(position)), position - int(position)
        left, right = cells[cell], cells[cell + 1]
        spared = left.spared + share * (right.spared - left.spared)
        chosen = left.chosen + share * (right.chosen - left.chosen)
        first += 2
    return Lookahead(
        spared + _on(curves[first], backlog, decayed),
        chosen + _on(curves[first + 1], backlog, decayed),
    )


@inline
def _on(curve: Curve, backlog: float, decayed: float) -> float:
    rise = ((curve.cubic * backlog + curve.quadratic) * backlog + curve.linear) * backlog
    return rise + (curve.constant + curve.decaying * decayed)


@inline
def of_idle(value: Value, job: NextJob, time_left: float) -> Lookahead:
    """Return the values of an empty server that switches off in `time_left`."""
    on = -math.expm1(-job.arrival_rate * time_left)  # when the next job comes
    paid = job.idle_cost * (time_left - on / job.arrival_rate)  # counted already, and still to run
    beaten = -math.expm1(-job.base_rate * time_left)
    forgone = job.base_rate * (on - beaten) / (job.arrival_rate - job.base_rate)
    return Lookahead(
        value.idling * (beaten - forgone) - paid,
        on * job.when_idle + (1 - on) * job.when_off - paid,
    )


class Remainder(NamedTuple):
    """What is left, U = (u − τ)⁺, of a time u when the next job comes."""

    empty: float  # P(U = 0)
    mean: float


@inline
def remainder(time: float, arrival_rate: float) -> Remainder:
    """Return P(U = 0) = e^(−λu) and E[U] = u − (1 − e^(−λu))/λ."""
    empty = math.exp(-arrival_rate * time)
    return Remainder(empty, time - (1 - empty) / arrival_rate)


@inline
def of_lcfs_job(done_in: float, job: NextJob) -> Lookahead:
    """Return the part for a job of holding cost 1 under LCFS, which would leave in `done_in`."""
    left = remainder(done_in, job.arrival_rate)
    spared = (job.stretch - 1) * left.mean
    return Lookahead(spared, spared + (1 - left.empty) * job.service * job.stretch)


@inline
def of_lcfs_setup(value: Value, setup_left: float, job: NextJob) -> Lookahead:
    """Return the part for a setup under LCFS, by E[U²] = u² − 2E[U]/λ."""
    left = remainder(setup_left, job.arrival_rate).mean
    spared = value.setup_quadratic * (setup_left * setup_left - 2 * left / job.arrival_rate)
    return Lookahead(spared, spared + job.cost_per_setup * left)

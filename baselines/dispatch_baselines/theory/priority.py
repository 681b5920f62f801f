"""Holding costs in M/G/1 under the disciplines that rank jobs: LCFS, SPT, SRPT and SPTP.

These are the Tutorial's Propositions 8, 10 and 11, its Theorem 15, and the SPTP result of Hyytiä,
Aalto and Penttinen, "Minimizing Slowdown in Heterogeneous Size-Aware Dispatching Systems", each
collected by job. Let a job have the remaining and whole service times Δ and Δ*, the holding cost b,
and the place t among new jobs: Δ* under SPT, Δ under SRPT, and √(ΔΔ*) under SPTP. Let ρ(t) be the
load of the jobs shorter than t, and h(x) = λ f(x) E[B | x] / (1 − ρ(x))², whose integral from t on
is H(t). Then each unit of work ahead of the job costs b / (1 − ρ(t)) + Δ·H(t), and alone it costs

    LCFS   bΔ / (1 − ρ), where work ahead of it costs b / (1 − ρ)
    SPT    bΔ + Δ²·H(0) / 2
    SRPT   b ∫₀^t dx / (1 − ρ(x)) + (Δ²·H(t) + ∫₀^t x²h) / 2
    SPTP   (b / Δ*) ∫₀^t 2x dx / (1 − ρ(x)) + (Δ²·H(t) + ∫₀^t x⁴h / Δ*²) / 2

Jobs of equal size are served in their order of arrival, which matters where sizes are discrete.
"""

import math

import numpy as np

from dispatch_baselines.theory.backlog import scaled
from dispatch_baselines.theory.holding import HoldingTheory, JobValue, Model, as_numbers
from dispatch_baselines.theory.server_arrivals import ServerArrivals
from dispatch_baselines.theory.size_tables import Grid, from_the_top, locate, span
from dispatch_env.engine.api import Array, Discipline, JobState, Record, inline
from dispatch_env.scenario.distributions import Floats


class _Header(Record):
    discipline: int
    stretch: float  # 1 / (1 − ρ)


class _Row(Record):
    place: float  # t
    stretch: float  # 1 / (1 − ρ(t))
    later: float  # H(t)
    overtaken: float  # the first integral, less what it would be if ρ were 0
    earlier: float  # the integral of x²h or x⁴h


_HEADER, _ROW = _Header.dtype, _Row.dtype
_HEADER_WORDS = _HEADER.itemsize // 8


@inline
def place_of(discipline: int, job: JobState) -> float:
    """Return the size of a new job that would rank with this one."""
    if discipline == Discipline.SPTP:
        return math.sqrt(job.remaining * job.service)
    return job.service if discipline == Discipline.SPT else job.remaining


@inline
def job_value(numbers: Array, job: JobState) -> JobValue:
    """Return what a job adds to the value function."""
    header = numbers[:_HEADER_WORDS].view(_HEADER)[0]
    left, cost, discipline = job.remaining, job.holding_cost, header["discipline"]
    if discipline == Discipline.LCFS:
        return JobValue(cost * left * header["stretch"], cost * header["stretch"])
    table, place = numbers[_HEADER_WORDS:], place_of(discipline, job)
    first, end = span(table)
    rows = table[first:end].view(_ROW)
    low, share = locate(table, rows, place)
    below, above = rows[low], rows[low + 1]
    later = below["later"] + share * (above["later"] - below["later"])
    per_wait = (
        cost * (below["stretch"] + share * (above["stretch"] - below["stretch"])) + left * later
    )
    if discipline == Discipline.SPT:
        return JobValue(cost * left + left * left * rows[0]["later"] / 2, per_wait)

    overtaken = below["overtaken"] + share * (above["overtaken"] - below["overtaken"])
    earlier = below["earlier"] + share * (above["earlier"] - below["earlier"])
    beyond = max(place - above["place"], 0.0) * (header["stretch"] - 1)
    if discipline == Discipline.SPTP:
        overtaken = (overtaken + beyond * (place + above["place"])) / job.service
        earlier /= job.service * job.service
    else:
        overtaken += beyond
    return JobValue(cost * (left + overtaken) + (left * left * later + earlier) / 2, per_wait)


def rows_of(numbers: Floats) -> Array:
    """Return the rows of a theory's table, with the fields `place`, `stretch` and `later`."""
    table = numbers[_HEADER_WORDS:]
    return table[slice(*span(table))].view(_ROW)


def priority_theory(arrivals: ServerArrivals) -> HoldingTheory:
    """Return the theory of a server that ranks its jobs."""
    discipline, slack = Discipline[arrivals.server.discipline.upper()], 1 - arrivals.load
    header = {"discipline": discipline, "stretch": 1 / slack}
    if discipline == Discipline.LCFS:
        numbers, later = as_numbers(_Header.array([header])), float(arrivals.holding_rate()) / slack
        cost_rate = float(arrivals.holding_rate(1)) / slack
    else:
        grid = Grid.of(arrivals)
        rows, cost_rate = _tabulate(arrivals, discipline, grid)
        numbers = as_numbers(_Header.array([header]), grid.table(rows))
        later = float(rows["later"][0]) if np.isfinite(arrivals.holding_rate()) else math.inf
    return HoldingTheory(Model.PRIORITY, numbers, cost_rate, later / 2, slack * later)


def _tabulate(arrivals: ServerArrivals, discipline: Discipline, grid: Grid) -> tuple[Array, float]:
    """Return the rows, and the mean cost rate."""
    places, jobs, size, holding = grid.places, grid.jobs, grid.size, grid.holding
    stretch = 1 / (1 - grid.load)
    density = holding * stretch[:-1] * stretch[1:]  # the integral of h over each cell
    exponent = 2 if discipline == Discipline.SPTP else 1

    rows = _Row.zeros(len(places))
    rows["place"], rows["stretch"] = places, stretch
    rows["later"] = from_the_top(density)
    rows["overtaken"][1:] = np.cumsum((_middles(stretch) - 1) * np.diff(places**exponent))
    rows["earlier"][1:] = np.cumsum(density * size ** (2 * exponent))

    # A job of size x waits for work whose second moment is `ahead`, and is then overtaken.
    cost_rate = float(arrivals.holding_rate(1))
    if discipline == Discipline.SPT:
        return rows, cost_rate + scaled(density.sum(), float(arrivals.rate(2))) / 2
    longer = from_the_top(jobs / size ** (2 * exponent - 2)) * places ** (2 * exponent)
    ahead = np.concatenate([[0.0], np.cumsum(np.diff(arrivals.rate(2, grid.below)))]) + longer
    overtaken = _middles(rows["overtaken"]) / size ** (exponent - 1)
    return rows, cost_rate + float(density @ _middles(ahead) / 2 + holding @ overtaken)


def _middles(values: Floats) -> Floats:
    return (values[1:] + values[:-1]) / 2

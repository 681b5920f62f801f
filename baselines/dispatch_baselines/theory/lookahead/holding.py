"""The lookahead values of holding costs under SPT, SRPT, SPTP and PS.

Let A(z) be the mean admission cost of the next job in the state z, and let the base's own jobs add
admission costs at the rate R(z). Until the next job comes, after the time τ, none of the base's do.
So relative to FPI's value, a server is worth −E[R(z(τ))]/λ if it is spared the next job, and
E[A(z(τ))] more if it gets it.

Both A and R are sums over the jobs that are there. One with the remaining time Δ, the holding cost
b and the place t of `theory.priority` adds Δ·α(t) + b·β(t), where α and β are tabulated. The mean
over the service that it has had by τ is taken by Radau's rule, at two points. That is exact under
SPT, where its place stays the same.
"""

import math
from typing import NamedTuple

import numpy as np

from dispatch_baselines.theory import priority, sharing
from dispatch_baselines.theory.backlog import Value
from dispatch_baselines.theory.holding import JobValue
from dispatch_baselines.theory.lookahead.next_job import AllJobs
from dispatch_baselines.theory.lookahead.values import Lookahead, NextJob, plus, remainder
from dispatch_baselines.theory.size_aware import SizeAwareValue
from dispatch_baselines.theory.size_tables import Grid, from_the_top, locate, span
from dispatch_env.engine.api import Array, Discipline, JobState, Kernel, Record, inline
from dispatch_env.scenario.distributions import Floats

_BRIEF = 1e-3  # of a mean gap; below it the exact moments cancel, and a series is as good
_ROWS_APART, _SIZE_BINS = 16, 32  # under PS, where α and β are smooth


class _Row(Record):
    place: float
    spared_per_time: float  # α
    spared_per_cost: float  # β
    added_per_time: float  # the same for getting the next job
    added_per_cost: float


_ROW = _Row.dtype


class Progress(NamedTuple):
    """The service a that a job has had when the next one comes, if it is still there by then."""

    chance: float
    mean: float  # E[a; it is there]
    mean_square: float


@inline
def progress(service: float, rate: float) -> Progress:
    """Return the progress of a job that needs this service, and is interrupted at this rate."""
    gaps = rate * service
    chance = -math.expm1(-gaps)
    if gaps < _BRIEF:
        mean = gaps * service * (1 / 2 - gaps / 3)
        return Progress(chance, mean, gaps * service * service * (1 / 3 - gaps / 4))
    mean = chance / rate - service * (1 - chance)
    return Progress(chance, mean, 2 * mean / rate - service * service * (1 - chance))


@inline
def continued(so_far: Progress, attained: float, further: Progress) -> Progress:
    """Return the progress of a job that, if not interrupted by `attained`, is served further."""
    reach, mean = 1 - so_far.chance, attained * further.chance + further.mean
    mean_square = attained * (mean + further.mean) + further.mean_square
    return Progress(
        so_far.chance + reach * further.chance,
        so_far.mean + reach * mean,
        so_far.mean_square + reach * mean_square,
    )


@inline
def of_waiting(table: Array, discipline: int, job: JobState) -> Lookahead:
    """Return what a job adds if the next one finds it as it is now."""
    return _at(table, priority.place_of(discipline, job), job.remaining, job.holding_cost)


@inline
def of_served(
    table: Array, discipline: int, job: JobState, waiting: Lookahead, served: Progress
) -> Lookahead:
    """Return what a job adds that has this progress, given what it adds `of_waiting`."""
    if discipline == Discipline.SPT:  # once it has started, it is ahead of all
        time = job.remaining * served.chance - served.mean
        return _at(table, 0.0, time, job.holding_cost * served.chance)
    if served.mean_square <= 0:
        return plus(Lookahead(0.0, 0.0), waiting, served.chance)
    point = min(served.mean_square / served.mean, job.remaining)
    later = of_waiting(
        table, discipline, JobState(job.remaining - point, job.service, job.holding_cost)
    )
    weight = served.mean * served.mean / served.mean_square
    return plus(plus(Lookahead(0.0, 0.0), later, weight), waiting, served.chance - weight)


@inline
def of_setup(value: Value, setup_left: float, job: NextJob) -> Lookahead:
    """Return what the rest of a setup adds."""
    left = remainder(setup_left, job.arrival_rate).mean
    spared = -2 * value.setup_quadratic * left / job.arrival_rate
    return Lookahead(spared, spared + job.cost_per_setup * left)


@inline
def _at(table: Array, place: float, time: float, cost: float) -> Lookahead:
    first, end = span(table)
    rows = table[first:end].view(_ROW)
    low, share = locate(table, rows, place)
    below, above = _in_row(rows[low], time, cost), _in_row(rows[low + 1], time, cost)
    return plus(below, plus(above, below, -1.0), share)


@inline
def _in_row(row: _Row, time: float, cost: float) -> Lookahead:
    spared = time * row.spared_per_time + cost * row.spared_per_cost
    return Lookahead(spared, spared + time * row.added_per_time + cost * row.added_per_cost)


def holding_terms(function: SizeAwareValue, jobs: AllJobs) -> tuple[JobValue, Floats]:
    """Return the mean `JobValue` of the next job at a server, and the table for the jobs there."""
    assert function._theory is not None
    discipline, rate = function.server.discipline, jobs.arrival_rate
    if discipline == "lcfs":  # which has a closed form, and needs no table
        share = 1 / (rate * (1 - function.load))
        return JobValue(*(share * float(jobs.holding_rate(order)) for order in (1, 0))), np.zeros(0)
    grid = jobs.grid
    if discipline == "ps":
        # Beyond its one size, the theory of M/D/1 would price the next job at a runaway e^(λΔ).
        beyond = rate - jobs.rate(0, function._arrivals.mean_service * (1 + 1e-9)) > 1e-12 * rate
        terms = sharing.coefficients(function._arrivals, function._arrivals.is_fixed and not beyond)
        held, columns = _shared(terms, grid, rate)
    else:
        held, columns = _ranked(function._theory.numbers, grid, rate)
    rows = np.column_stack([grid.places, *columns]).view(_ROW).ravel()
    return held, grid.table(rows)


def _ranked(numbers: Floats, grid: Grid, rate: float) -> tuple[JobValue, list[Floats]]:
    """The next job waits for a job of a lower place, and holds up one of a higher place."""
    prices = np.empty((len(grid.size), 2))
    chances = np.maximum(grid.jobs, 0.0) / rate
    _fill_ranked(numbers, grid.size, chances, grid.holding / rate, prices)
    own = priority.rows_of(numbers)
    later, stretch = (np.interp(grid.places, own["place"], own[c]) for c in ("later", "stretch"))
    behind, ahead = from_the_top(prices[:, 1]), grid.load / rate
    columns = [-later / rate, (1 - stretch) / rate, behind + later * ahead, stretch * ahead]
    return JobValue(*prices.sum(axis=0)), columns


@Kernel
def _fill_ranked(
    numbers: Array, sizes: Floats, chances: Floats, costs: Floats, prices: Floats
) -> None:
    for cell, size in enumerate(sizes):
        cost = costs[cell] / chances[cell] if chances[cell] > 0 else 0.0
        alone, per_wait = priority.job_value(numbers, JobState(size, size, cost))
        prices[cell, 0], prices[cell, 1] = chances[cell] * alone, chances[cell] * per_wait


def _shared(numbers: Floats, grid: Grid, rate: float) -> tuple[JobValue, list[Floats]]:
    """The next job shares the server with each job. A few sizes stand in for it."""
    cells = np.column_stack([grid.jobs, grid.jobs * grid.size, grid.holding * grid.size]) / rate
    shares = np.cumsum(cells[:, :2], axis=0) / cells[:, :2].sum(axis=0)
    firsts = np.flatnonzero(np.diff(np.floor(_SIZE_BINS * shares).sum(axis=1), prepend=-1) > 0)
    bins = np.add.reduceat(cells, firsts)
    chances, work, held = bins[(bins[:, :2] > 0).all(axis=1)].T
    sizes = work / chances
    places = np.unique(np.concatenate([grid.places[1::_ROWS_APART], grid.places[-1:], sizes]))
    columns, prices = np.zeros((4, len(places))), np.zeros(2)
    _fill_shared(numbers, np.column_stack([chances, sizes, held / work]), places, columns, prices)
    columns[:2] /= -rate
    at = np.tile(grid.places, (4, 1))
    at[::2, 0] = places[0]  # α is the ratio of two numbers that are 0 there
    known = zip(at, np.pad(columns, [(0, 0), (1, 0)]), strict=True)
    columns = np.array([np.interp(each, np.append(0.0, places), column) for each, column in known])
    columns[::2] /= at[::2]
    return JobValue(*prices), list(columns)


@Kernel
def _fill_shared(
    numbers: Array, next_jobs: Floats, places: Floats, columns: Floats, prices: Floats
) -> None:
    terms = sharing.coefficients_in(numbers)[0]
    for index in range(len(next_jobs)):
        chance, size, cost = next_jobs[index, 0], next_jobs[index, 1], next_jobs[index, 2]
        job = JobState(size, size, cost)
        alone, per_wait = sharing.job_value(terms, job)
        prices[0] += chance * alone
        prices[1] += chance * per_wait
        for row, left in enumerate(places):
            free = sharing.together(terms, job, JobState(left, left, 0.0))
            columns[2, row] += chance * free
            columns[3, row] += chance * (
                sharing.together(terms, job, JobState(left, left, 1.0)) - free
            )
    for row, left in enumerate(places):  # a setup costs a job its own wait, and the base's jobs
        free = sharing.job_value(terms, JobState(left, left, 0.0)).per_wait
        columns[0, row] = free
        columns[1, row] = sharing.job_value(terms, JobState(left, left, 1.0)).per_wait - 1 - free

"""The terms of the lookahead values that depend on the backlog, worked out once for each server."""

import itertools
import math
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from numpy.polynomial import polynomial
from numpy.typing import ArrayLike

from dispatch_baselines.theory import waiting
from dispatch_baselines.theory.backlog import Value, idle_value, job_costs, scaled, server_costs
from dispatch_baselines.theory.holding import JobValue
from dispatch_baselines.theory.lookahead.values import Cell, Curve, NextJob, of_idle
from dispatch_baselines.theory.server_arrivals import ServerArrivals
from dispatch_baselines.theory.size_aware import SizeAwareValue
from dispatch_baselines.theory.size_tables import Grid
from dispatch_env import Scenario, Server
from dispatch_env.engine.api import Array
from dispatch_env.scenario.amounts import as_atoms, mean_of, reaching
from dispatch_env.scenario.distributions import Floats

Terms = tuple[dict[str, float], Array, Array]  # the fields of a `NextJob`, `Curve`s and `Cell`s

_RAREST = 1e-6  # the share of the longest jobs that an infinite moment leaves out
_SIZE_BINS = 256
_SHORTEST = 1 / 64  # of a mean service time; tables resolve what a job has left down to this
_CELLS_PER_SERVICE_TIME, _CELLS_PER_GAP = 64, 16
_FEWEST_CELLS, _MOST_CELLS = 2048, 16384
_APART = 1e-7  # two rates whose difference divides
_TERMS = 4  # of a polynomial, from the constant up


class AllJobs(ServerArrivals):
    """All of the dispatcher's jobs as if they came to one server, since the next job may be any.

    An infinite moment is replaced by a finite one. It would otherwise make the next job infinitely
    costly at every server, so that none would be the best.
    """

    def _whole_moments(self, order: int, size_order: int) -> Floats:
        moments = super()._whole_moments(order, size_order)  # kept, and so mended only once
        for job_class in np.flatnonzero(~np.isfinite(moments)).tolist():
            moments[job_class] = self._moment(job_class, order, size_order, math.inf)
        return moments

    def _moment(self, job_class: int, order: int, size_order: int, limit: ArrayLike) -> Floats:
        moment = super()._moment(job_class, order, size_order, limit)
        if np.ndim(limit) or np.isfinite(moment):
            return moment
        if size_order > 0:
            return super()._moment(job_class, order, size_order, self._longest)
        sizes, probabilities = as_atoms(self.scenario.jobs[job_class].size, _SIZE_BINS)
        return np.asarray(self.rate(only=job_class) * (probabilities @ sizes**size_order))

    @cached_property
    def _longest(self) -> Floats:
        return reaching(lambda limit: self.rate(0, limit), (1 - _RAREST) * self.arrival_rate)

    @cached_property
    def grid(self) -> Grid:
        """Their service times, in narrow cells."""
        grid = Grid.of(self, _SHORTEST * self.mean_service)
        if math.isfinite(self.scenario.size_moment(2)):
            return grid
        kept = grid.places[:-1] <= self._longest
        return grid._replace(jobs=grid.jobs * kept, holding=grid.holding * kept)

    @cached_property
    def moments(self) -> list[float]:
        """E[Sⁿ] for n from 0 to 3."""
        return [float(self.rate(order)) / self.arrival_rate for order in range(_TERMS)]


@lru_cache(maxsize=64)  # the servers of a kind, and the policies of a comparison, all ask again
def all_jobs(scenario: Scenario, server: Server) -> AllJobs:
    """Return what the next job may be at a server."""
    return AllJobs(scenario, server.model_copy(update={"dedicated_rate": 0.0}))


def backlog_terms(function: SizeAwareValue, held: JobValue) -> Terms:
    """Return the terms for a server with this value function.

    `held` is what the next job adds, on average, to the holding costs of a discipline other than
    FCFS if it finds no other job.
    """
    server, fields = function._arrivals.server, function._compiled()[0]
    jobs, value = all_jobs(function._arrivals.scenario, server), _record(Value, fields)
    rate, setup, is_fcfs = jobs.arrival_rate, mean_of(server.setup), server.discipline == "fcfs"
    deadlines, own = _Deadlines(function, jobs), server_costs(server)

    later = np.array([0.0, value.linear, value.quadratic, value.cubic])
    timeout = idle_value(value, server.idle_timeout)
    left_behind = _after_service(later + own, jobs) + _constant(timeout + held.alone)
    paid, paid_in_setup = (
        np.append(job_costs(jobs, is_fcfs, waits), 0.0) / rate for waits in (jobs.jobs_wait, True)
    )
    waking = server.switch_cost + value.setup_spread + value.setup_quadratic * setup**2
    waking += scaled(held.per_wait, setup) + polynomial.polyval(setup, paid_in_setup + left_behind)
    is_apart = abs(function.arrival_rate - rate) > _APART * rate
    fields = {
        "arrival_rate": rate,
        "horizon": deadlines.horizon,
        "cells_per_time": deadlines.cells_per_time,
        "when_off": waking + deadlines.at_empty_server(setup),
        "when_idle": paid[0] + left_behind[0] + deadlines.at_empty_server(0.0),
        "idle_cost": server.idle_cost_rate,
        "base_rate": function.arrival_rate if is_apart else rate * (1 - _APART),
        "service": jobs.mean_service,
        "cost_per_setup": held.per_wait + paid_in_setup[1] - paid[1] if setup else 0.0,
        "stretch": 1 / (1 - function.load),
    }

    idling = _constant(server.idle_cost_rate * server.idle_timeout)  # which was counted already
    found = [later + _constant(timeout) - idling, paid + left_behind - own - idling]
    at_zero = of_idle(value, _record(NextJob, fields), server.idle_timeout)
    within = [_curve(each, rate, 0.0, start) for each, start in zip(found, at_zero, strict=True)]
    cells, beyond, horizon = deadlines.cells(), [], deadlines.horizon
    for curve, each, line, last in zip(within, found, deadlines.lines(), cells[-1], strict=True):
        start = polynomial.polyval(horizon, curve[:-1]) + curve[-1] * math.exp(-rate * horizon)
        beyond.append(_curve(each + line, rate, horizon, start + last))
    curves = np.array(beyond + within).view(Curve.dtype).ravel()
    # A backlog just short of the horizon may round to the last cell, and then reads one more.
    return fields, curves, np.vstack([cells, cells[-1]]).view(Cell.dtype).ravel()


def _record(kind: type[Value | NextJob], fields: dict[str, float]) -> Any:
    return kind.array([fields]).view(np.recarray)[0]


def _constant(value: float) -> Floats:
    return np.array([value, 0.0, 0.0, 0.0])


def _after_service(terms: Floats, jobs: AllJobs) -> Floats:
    """Return E[p(u + S)] for a polynomial p."""
    after = np.zeros(_TERMS)
    for k, n in itertools.combinations_with_replacement(range(_TERMS), 2):
        after[k] += math.comb(n, k) * terms[n] * jobs.moments[n - k]
    return after


def _curve(found: Floats, rate: float, backlog: float, value: float) -> Floats:
    """Return the `Curve` f with f′ = λ(g − f) for a polynomial g, given its value at a backlog."""
    terms = found.copy()
    for order in range(_TERMS - 1, 0, -1):
        terms[order - 1] -= order * terms[order] / rate
    return np.append(terms, value - polynomial.polyval(backlog, terms))


def fading_sums(kept: ArrayLike, added: Floats) -> Floats:
    """Return f(n) = kept(n)·f(n − 1) + added(n) down the rows, by doubling the reach each time."""
    sums, factors, reach = added.copy(), np.broadcast_to(kept, len(added)).copy()[:, None], 1
    while reach < len(sums):
        sums[reach:] += factors[reach:] * sums[:-reach]
        factors[reach:] = factors[reach:] * factors[:-reach]
        reach *= 2
    return sums


class _Deadlines:
    """The next job's own deadlines, and the deadlines' part v of a value function, on a grid."""

    def __init__(self, function: SizeAwareValue, jobs: AllJobs) -> None:
        self._jobs = jobs
        self._each, self._counted = jobs.deadlines(True), jobs.deadlines(jobs.jobs_wait)
        self.horizon = max((each.limit for _, each in self._each), default=0.0)
        pace = max(_CELLS_PER_SERVICE_TIME / jobs.mean_service, _CELLS_PER_GAP * jobs.arrival_rate)
        cells = np.clip(math.ceil(pace * self.horizon), _FEWEST_CELLS, _MOST_CELLS)
        self._grid = np.linspace(0, self.horizon, cells + 1 if self.horizon else 1)
        self.cells_per_time = cells / self.horizon if self.horizon else 0.0

        # v(u) is `_slope`·u + `_offset` + `_bend`(u), and the last is 0 beyond the horizon.
        self._slope, self._offset, self._bend = 0.0, 0.0, np.zeros(len(self._grid))
        self._bend_after_service = self._bend
        if (values := function._backlog.deadlines) is not None:
            self._slope = values.final_slope
            bend = function._backlog.tabulated[1] - self._slope * values.grid
            self._offset = bend[-1]
            self._bend = np.interp(self._grid, values.grid, bend - bend[-1])
            masses = waiting.masses_on(self._grid, waiting.capped_service(jobs, self._grid))
            spectrum = np.fft.rfft(self._bend, 2 * cells) * np.fft.rfft(masses, 2 * cells).conj()
            self._bend_after_service = np.fft.irfft(spectrum)[: cells + 1]
            self._bend_after_service[-1] = 0.0

    def at_empty_server(self, setup: float) -> float:
        """Return the next job's penalties, and v after it, if it waits for this setup alone."""
        total = self._offset + self._slope * (setup + self._jobs.mean_service)
        total += float(np.interp(setup, self._grid, self._bend_after_service))
        for index, deadline in self._each:
            missed = float(setup >= deadline.limit)
            if deadline.sojourn:
                missed = float(waiting.service_reaches(self._jobs, index, deadline.limit - setup))
            total += self._weight(index) * mean_of(deadline.cost) * missed
        return total

    def lines(self) -> list[Floats]:
        """Return what they add beyond the horizon, without the next job and with it."""
        lost = sum(self._weight(index) * mean_of(each.cost) for index, each in self._counted)
        spared = np.array([self._offset, self._slope, 0.0, 0.0])
        return [spared, spared + _constant(lost + self._slope * self._jobs.mean_service)]

    def cells(self) -> Floats:
        """Return a row for each `Cell`. The equation is solved exactly between them."""
        if not self.horizon:
            return np.zeros((1, 2))
        grid, line = self._grid, self._offset + self._slope * self._grid
        after = line + self._slope * self._jobs.mean_service + self._bend_after_service
        found = np.column_stack([line + self._bend, after])
        gaps = self._jobs.arrival_rate * grid[1]
        comes = -math.expm1(-gaps)
        added = comes * found[:-1] + (1 - comes / gaps) * np.diff(found, axis=0)
        for index, deadline in self._counted:  # the chance of a miss, on average over each cell
            slack = deadline.limit - grid
            capped = np.minimum(slack, 0.0)
            if deadline.sojourn:
                capped += waiting.capped_service(self._jobs, np.maximum(slack, 0.0), index)
            weight = self._weight(index) * mean_of(deadline.cost)
            added[:, 1] -= comes * weight * np.diff(capped) / grid[1]
        return np.vstack([np.zeros(2), fading_sums(1 - comes, added)])

    def _weight(self, job_class: int) -> float:
        return float(self._jobs.rate(only=job_class)) / self._jobs.arrival_rate

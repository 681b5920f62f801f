"""Relative value iteration, for the value W(u, v) of two servers' states just after a dispatch.

Just before the next arrival the value is H(u, v) = E[min(c₀ + W(u′, v), c₁ + W(u, v′))], where the
job has the immediate cost cᵢ at server i and raises its state to u′ or v′. Both states then fall at
rate 1 for an exponential time τ, so W(u, v) + g = E[H(u − τ, v − τ)], where g is the mean cost.
"""

import math
from collections import deque
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from dispatch_baselines.optimum.job_kinds import JobKinds
from dispatch_env import NotApplicableError
from dispatch_env.engine.api import Array, Kernel, Record, inline, unsigned
from dispatch_env.scenario.distributions import Floats

BYTES_PER_STATE, BYTES_PER_MOVE = 400, 64  # at the peak, with temporary arrays
_TOLERANCE = 1e-4
_SWEEPS_PER_CHECK, _MOST_SWEEPS = 20, 1_000_000
_REMEMBERED = 8  # checks, to extrapolate from
_SETBACK = 3.0  # a span that is this many times the best so far makes it forget them


class Values(NamedTuple):
    """W on a grid. Beyond a server's last state, it goes on with that server's slope."""

    states_0: Floats
    states_1: Floats
    values: Floats
    slopes: Floats


class _Moves(NamedTuple):
    """For one server, each kind of arrival and each state: the cost, and the state that follows."""

    costs: Array
    below: Array  # the index of the state below it
    share: Array  # how far it lies towards the next


class _Fall(Record):
    """How a state falls along the diagonal until it meets the next line of the grid."""

    share_0: float  # of the way to the state below
    share_1: float
    survival: float  # the chance that no job comes meanwhile
    at_start: float  # the weights of H at the two ends, if one does
    at_end: float


def iterate(
    jobs: JobKinds, states: list[Floats], guess: Values | None, report: Callable[[float], object]
) -> tuple[Values, float]:
    """Return the values, and the mean cost of an arrival on this grid.

    It stops on the span of the update, since the mean cost alone can stand still for a while. Far
    states have large values and hardly matter, so each counts relative to what a job costs there.
    `report` gets a rough share of the way, now and then.
    """
    (first, second), slopes = zip(*(_moves(jobs, i, states[i]) for i in (0, 1)), strict=True)
    falls = _falls(states, jobs.rate)
    values, before, after = np.zeros((3, *falls.shape))
    _before_arrival(values, jobs.chances, first, second, before)
    local = before - before.min() + 1e-9 * np.abs(before).max() + np.finfo(float).tiny
    if guess is not None:
        from scipy.interpolate import RegularGridInterpolator  # slow to import

        known = RegularGridInterpolator(guess[:2], guess.values, "linear", False, None)
        values = np.ascontiguousarray(known(tuple(np.meshgrid(*states, indexing="ij"))))
    spans, history = [], deque[tuple[Floats, Floats]](maxlen=_REMEMBERED)
    for _ in range(_MOST_SWEEPS // _SWEEPS_PER_CHECK):
        began = values.copy()
        for _ in range(_SWEEPS_PER_CHECK):
            _before_arrival(values, jobs.chances, first, second, before)
            _after_dispatch(before, falls, after)
            cost = float(after[0, 0] - values[0, 0])
            values, after = after - after[0, 0], values
        scale = abs(cost) + local
        spans.append(float(np.ptp((values - after) / scale)))
        if spans[-1] <= _TOLERANCE:
            return Values(states[0], states[1], values, np.array(slopes)), cost
        report(math.log(min(spans) / spans[0]) / math.log(_TOLERANCE / spans[0]))
        if spans[-1] > _SETBACK * min(spans):
            history.clear()
        history.append((values, (values - began) / scale))
        values = _extrapolated(history)
    raise NotApplicableError(
        f"the values have not settled after {_MOST_SWEEPS:,} sweeps. Lower the load."
    )


def _extrapolated(history: Sequence[tuple[Floats, Floats]]) -> Floats:
    """Return the mix of recent values whose recent changes cancel best: Anderson's acceleration.

    Plain sweeps take as long to settle as the farm does, which at high load is very long.
    """
    *earlier, (values, change) = history
    if not earlier:
        return values.copy()
    columns = np.stack([(change - other).ravel() for _, other in earlier], axis=1)
    weights = np.linalg.lstsq(columns.T @ columns, columns.T @ change.ravel(), rcond=1e-12)[0]
    return values + sum(
        w * (other - values) for w, (other, _) in zip(weights, earlier, strict=True)
    )


def _moves(jobs: JobKinds, server: int, states: Floats) -> tuple[_Moves, float]:
    """Return a server's moves, and the slope at which work beyond the grid is charged.

    That is the slope of a queue that keeps its share of the jobs, (λᵢ·c(u)) / (1 − ρ). If it were
    free, the policy would dump work on a server at the grid's edge.
    """
    costs, afters = jobs.effects(server, states)
    farm, joins = jobs.farm, jobs.kinds[server]["may_join"]
    rate = jobs.rate * farm.servers[server].speed / farm.total_speed
    slope = rate * np.average(costs[joins, -1], weights=jobs.chances[joins]) / (1 - jobs.load)
    slope = max(float(slope), 0.0)
    costs += slope * np.maximum(afters - states[-1], 0)
    below = np.clip(np.searchsorted(states, afters) - 1, 0, len(states) - 2)
    share = np.minimum((afters - states[below]) / np.diff(states)[below], 1)
    return _Moves(costs, below.astype(np.int32), share), slope


def _falls(states: list[Floats], rate: float) -> Array:
    widths = np.meshgrid(*(np.diff(each, prepend=-np.inf) for each in states), indexing="ij")
    time = np.minimum(*widths)
    time[0, 0] = 1.0  # any will do
    falls = _Fall.zeros(*time.shape)
    falls["share_0"], falls["share_1"] = (np.where(w < np.inf, time / w, 1.0) for w in widths)
    falls["survival"], comes = np.exp(-rate * time), -np.expm1(-rate * time)
    falls["at_end"] = comes / (rate * time) - falls["survival"]
    falls["at_start"] = comes - falls["at_end"]
    return falls


@Kernel
def _before_arrival(
    values: Array, chances: Array, first: _Moves, second: _Moves, out: Array
) -> None:
    """Write H."""
    for i in range(len(values)):
        row, total = values[i], out[i]
        for j in range(len(row)):
            total[j] = 0.0
        for kind in range(len(chances)):
            cost, share, chance = first.costs[kind, i], first.share[kind, i], chances[kind]
            low, high = values[first.below[kind, i]], values[first.below[kind, i] + 1]
            costs, below, shares = second.costs[kind], second.below[kind], second.share[kind]
            for j in range(len(row)):
                left, right = row[unsigned(below[j])], row[unsigned(below[j]) + 1]
                at_first = cost + low[j] + share * (high[j] - low[j])
                at_second = costs[j] + left + shares[j] * (right - left)
                total[j] += chance * (at_first if at_first < at_second else at_second)


@Kernel
def _after_dispatch(before: Array, falls: Array, out: Array) -> None:
    """Write E[H(u − τ, v − τ)]. Since τ has no memory, each state builds on those below it."""
    out[0, 0] = before[0, 0]
    for i in range(falls.shape[0]):
        for j in range(0 if i else 1, falls.shape[1]):
            fall = falls[i, j]
            on_the_way = fall.at_start * before[i, j] + fall.at_end * _at_end(before, i, j, fall)
            out[i, j] = on_the_way + fall.survival * _at_end(out, i, j, fall)


@inline
def _at_end(table: Array, i: int, j: int, fall: _Fall) -> float:
    """Interpolate a table where a fall ends. One of its shares is 1, so (i, j) has no weight."""
    lower_i, lower_j = unsigned(max(i - 1, 0)), unsigned(max(j - 1, 0))
    corner = table[lower_i, lower_j]
    along_i = (1 - fall.share_0) * (table[i, lower_j] - corner)
    return float(corner + along_i + (1 - fall.share_1) * (table[lower_i, j] - corner))

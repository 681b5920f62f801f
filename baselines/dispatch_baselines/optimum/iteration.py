"""Relative value iteration, for the value W(u) of the servers' states u just after a dispatch.

Just before the next arrival the value is H(u) = E[minᵢ (cᵢ + W(uⁱ))]. The job has the immediate
cost cᵢ at server i, and uⁱ is u with that server's state raised by the job. All states then fall at
rate 1 for an exponential time τ, so W(u) + g = E[H(u − τ)], where g is the mean cost. With a
policy's own choice in place of the minimum, the same equation gives that policy's values.
"""

import math
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from typing import NamedTuple

import numpy as np

from dispatch_baselines.optimum.job_kinds import JobKinds
from dispatch_baselines.optimum.states import Falls, StateSpace
from dispatch_baselines.optimum.values import GridValues
from dispatch_env import NotApplicableError
from dispatch_env.engine.api import Array, Kernel, inline, unsigned
from dispatch_env.evaluation.runs import available_cores
from dispatch_env.scenario.distributions import Floats

_TOLERANCE = 1e-4
_SWEEPS_PER_CHECK, _MOST_SWEEPS = 20, 1_000_000
_REMEMBERED = 8  # checks, to extrapolate from
_SETBACK = 3.0  # a span that is this many times the best so far makes it forget them
_STATES_PER_THREAD = 5000  # fewer take less time than waking a thread


class _Moves(NamedTuple):
    """What each kind of job does to a server. There is a row for each state of each server."""

    costs: Array
    below: Array  # the index of the state below the one that follows
    share: Array  # how far that lies towards the next


class _Arrival(NamedTuple):
    """All that H depends on. The arrays after the first three have a row for each state."""

    chances: Array
    moves: _Moves
    on_lines: Array  # W, along the `Lines`
    rows: Array  # for each server, its row of the moves
    starts: Array  # for each server, where its line begins
    choices: Array  # for each kind of job, a policy's server. It is empty for the optimum


class _Bellman:
    """The right-hand side of the equation, for all the states of a grid."""

    def __init__(self, jobs: JobKinds, space: StateSpace, choices: Array | None) -> None:
        parts, slopes = zip(*(_moves(jobs, *axis) for axis in enumerate(space.axes)), strict=True)
        moves = _Moves(*(np.hstack(each).T.copy() for each in zip(*parts, strict=True)))
        lengths, lines = list(map(len, space.axes)), space.lines()
        rows = space.points + (np.cumsum(lengths) - lengths).astype(np.int32)
        choices = np.zeros((0, 0), np.int8) if choices is None else choices
        on_lines = np.zeros(len(lines.states))
        self.slopes = np.array(slopes)
        self._arrival = _Arrival(jobs.chances, moves, on_lines, rows, lines.starts, choices)
        self._line_states, self._falls = lines.states, space.falls(jobs.rate)
        threads = min(available_cores(), math.ceil(len(rows) / _STATES_PER_THREAD))
        self._bounds = np.linspace(0, len(rows), threads + 1).astype(int).tolist()

    def before_arrival(self, values: Floats, pool: Executor) -> Floats:
        """Return H for some W."""
        np.take(values, self._line_states, out=self._arrival.on_lines, mode="clip")
        before = np.empty_like(values)

        def fill(first: int, end: int) -> None:
            _before_arrival(self._arrival, first, end, np.empty_like(self._arrival.chances), before)

        others = pool.map(fill, self._bounds[1:-1], self._bounds[2:])
        fill(*self._bounds[:2])
        list(others)  # which waits for them
        return before

    def sweep(self, values: Floats, pool: Executor) -> Floats:
        """Return E[H(u − τ)] for some W."""
        after = np.empty_like(values)
        _after_dispatch(self._falls, self.before_arrival(values, pool), after)
        return after


def iterate(
    jobs: JobKinds,
    space: StateSpace,
    choices: Array | None,
    guess: GridValues | None,
    report: Callable[[float], object],
) -> tuple[GridValues, float]:
    """Return the values, and the mean cost of an arrival on this grid.

    It stops on the span of the update, since the mean cost alone can stand still for a while. Far
    states have large values and hardly matter, so each counts relative to what a job costs there.

    Args:
        jobs: The kinds of job.
        space: The states.
        choices: A policy's server for each state and kind of job, or None for the best server.
        guess: Values to begin with, on any grid.
        report: Gets a rough share of the way, now and then.
    """
    bellman, values = _Bellman(jobs, space, choices), np.zeros(len(space.points))
    spans, history = [], deque[tuple[Floats, Floats]](maxlen=_REMEMBERED)
    with ThreadPoolExecutor(available_cores()) as pool:
        before = bellman.before_arrival(values, pool)
        local = before - before.min() + 1e-9 * np.abs(before).max() + np.finfo(float).tiny
        if guess is not None:
            values = guess.at(space.coordinates())
        for _ in range(_MOST_SWEEPS // _SWEEPS_PER_CHECK):
            began = values
            for _ in range(_SWEEPS_PER_CHECK):
                last, values = values, bellman.sweep(values, pool)
                cost = float(values[0] - last[0])
                values -= values[0]
            scale = abs(cost) + local
            spans.append(float(np.ptp((values - last) / scale)))
            if spans[-1] <= _TOLERANCE:
                return GridValues(tuple(space.axes), space.table(values), bellman.slopes), cost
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
        return values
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
    chances = jobs.chances[joins]  # which a static policy may leave empty
    cost = costs[joins, -1] @ chances / (chances.sum() or 1.0)
    slope = max(float(rate * cost / (1 - jobs.load)), 0.0)
    costs += slope * np.maximum(afters - states[-1], 0)
    below = np.clip(np.searchsorted(states, afters) - 1, 0, len(states) - 2)
    share = np.minimum((afters - states[below]) / np.diff(states)[below], 1)
    return _Moves(costs, below.astype(np.int32), share), slope


@Kernel
def _before_arrival(arrival: _Arrival, first: int, end: int, best: Array, out: Array) -> None:
    """Write H for some of the states. `best` is scratch space, with room for each kind of job."""
    chances, moves, on_lines, rows, starts, choices = arrival
    for state in range(first, end):
        if len(choices):
            for kind in range(len(best)):
                server = unsigned(choices[state, kind])
                row, start = unsigned(rows[state, server]), unsigned(starts[state, server])
                best[kind] = _cost_and_value(moves, row, kind, on_lines, start)
        else:
            for server in range(rows.shape[1]):
                row, start = unsigned(rows[state, server]), unsigned(starts[state, server])
                for kind in range(len(best)):
                    value = _cost_and_value(moves, row, kind, on_lines, start)
                    best[kind] = value if (server == 0) | (value < best[kind]) else best[kind]
        mean = 0.0
        for kind in range(len(best)):
            mean += chances[kind] * best[kind]
        out[state] = mean


@inline
def _cost_and_value(moves: _Moves, row: int, kind: int, on_lines: Array, start: int) -> float:
    below = start + unsigned(moves.below[row, kind])
    low, high = on_lines[below], on_lines[below + 1]
    return float(moves.costs[row, kind] + low + moves.share[row, kind] * (high - low))


@Kernel
def _after_dispatch(falls: Falls, before: Array, out: Array) -> None:
    """Write E[H(u − τ)]. Since τ has no memory, each state builds on those below it."""
    out[0] = before[0]
    for state in range(1, len(out)):
        value = falls.at_start[state] * before[state]
        for turn in range(falls.corners.shape[1]):
            corner = unsigned(falls.corners[state, turn])
            at_end = falls.at_end[state] * before[corner] + falls.survival[state] * out[corner]
            value += falls.weights[state, turn] * at_end
        out[state] = value

"""The distribution of the stationary wait W of an M/G/1-FCFS queue without setup.

Erlang's alternating sum for M/D/1 cancels catastrophically in floating point. Both methods here add
only positive terms, and so stay accurate far into the tail.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from dispatch_baselines.theory.server_arrivals import ServerArrivals
from dispatch_env.engine.api import Array
from dispatch_env.scenario.distributions import Floats

_POISSON_TERMS = 48  # of a mean below 1
_BLOCK = 64
_JUST_UNDER = 1 - 1e-12


class Delay(NamedTuple):
    """A wait or a sojourn D, known up to a horizon."""

    reaches: Callable[[ArrayLike], Floats]  # P(D ≥ y)
    excess: Callable[[ArrayLike], Floats]  # the integral of P(D > t) from y to the horizon

    def shifted(self, time: float) -> "Delay":
        """Return D + time."""
        return Delay(
            lambda y: self.reaches(np.subtract(y, time)),
            lambda y: self.excess(np.subtract(y, time)),
        )


def md1_wait(arrival_rate: float, service: float, horizon: float) -> Delay:
    """Return the exact wait of M/D/1.

    For (k − 1)d ≤ y < kd, P(W > y) = Σⱼ P(J = j) P(N > k − j), where J is Poisson with the mean
    λ(kd − y), N is the number in the system, and P(N > m) counts as 1 for m ≤ 0. That is the tail
    of the formula in Franx, "A simple solution for the M/D/c waiting time distribution".
    """
    load, pieces = arrival_rate * service, math.floor(horizon / service) + 1
    terms = np.arange(_POISSON_TERMS)
    more_than = np.concatenate([np.ones(_POISSON_TERMS), _md1_queue_tail(load, pieces)[1:]])

    def weights(times: ArrayLike) -> tuple[Array, Floats, Floats]:
        """Return k, the Poisson mean, and each term's P(N > k − j)."""
        time = np.clip(times, 0.0, horizon)
        piece = np.floor(time / service).astype(int) + 1
        mean = np.maximum(arrival_rate * (piece * service - time), 0.0)[..., None]
        return piece, mean, more_than[_POISSON_TERMS - 1 + piece[..., None] - terms]

    def reaches(times: ArrayLike) -> Floats:
        _, mean, tails = weights(times)
        poisson = np.exp(special.xlogy(terms, mean) - mean - special.gammaln(terms + 1))
        return np.where(np.greater(times, 1e-12 * service), (poisson * tails).sum(axis=-1), 1.0)

    whole = np.convolve(more_than, special.gammainc(terms + 1, load), "valid") / arrival_rate
    after = np.append(np.cumsum(whole[::-1])[::-1], 0.0)[1:]  # over the pieces after piece k

    def excess(times: ArrayLike) -> Floats:
        piece, mean, tails = weights(times)
        exactly = np.exp(-mean) * np.cumprod(mean / (terms + 1), axis=-1)  # P(J = j + 1)
        rest = (exactly * np.cumsum(tails, axis=-1)).sum(axis=-1) / arrival_rate
        return np.asarray(rest + after[piece] - np.minimum(times, 0.0))

    return Delay(reaches, excess)


def _md1_queue_tail(load: float, largest: int) -> Floats:
    """Return P(N > m) for m from 0, by the balance of crossings of each level."""
    beyond = special.gammainc(np.arange(_POISSON_TERMS) + 1, load)  # P(over k come in a service)
    further = np.append(np.cumsum(beyond[::-1])[::-1], np.zeros(largest + 2))
    tail = np.full(largest + 1, load)
    for level in range(1, largest + 1):
        reach = min(level, _POISSON_TERMS - 1)
        earlier = beyond[1 : reach + 1] @ tail[level - reach : level][::-1]
        tail[level] = (1 - load) * further[level] + load * further[level + 1] + earlier
        tail[level] *= math.exp(load)
    return tail


def wait_tail(arrivals: ServerArrivals, grid: Floats) -> Floats:
    """Return G(w) = P(W > w) on an even grid from 0, for any service times.

    It solves G(w) = λ E[(S − w)⁺] + λ ∫₀^w G(w − y) P(S > y) dy, with G linear in each cell.
    """
    step, load = grid[1], arrivals.load
    beyond = arrivals.arrival_rate - arrivals.rate(0, grid)
    excess = np.maximum(load - arrivals.rate(1, grid) - grid * beyond, 0.0)  # λ E[(S − y)⁺]
    mass = -np.diff(excess)  # λ ∫ P(S > y) dy over each cell
    moment = np.diff(arrivals.rate(2, grid) + grid**2 * beyond) / 2  # λ ∫ y P(S > y) dy
    on_right = np.clip((moment - grid[:-1] * mass) / step, 0.0, np.maximum(mass, 0.0))
    weights = mass - on_right + np.concatenate([[0.0], on_right[:-1]])
    known = excess[1:] + on_right * load
    return np.append(load, _renewal(weights, known))


def _renewal(weights: Floats, known: Floats) -> Floats:
    """Return g with g(i) = known(i) + Σⱼ weights(j)·g(i − j), a block of points at a time."""
    response = np.full(_BLOCK, 1 / (1 - weights[0]))  # g, if `known` were a single 1
    for i in range(1, _BLOCK):
        response[i] *= weights[i:0:-1] @ response[:i]
    solution = known.copy()
    for start in range(0, len(known), _BLOCK):
        block = solution[start : start + _BLOCK]
        if start:
            block += np.convolve(weights[1 : start + len(block)], solution[:start], "valid")
        block[:] = np.convolve(response, block)[: len(block)]
    return solution


def tabulated_wait(grid: Floats, tail: Floats) -> Delay:
    """Return the wait whose `wait_tail` is given."""
    return _tabulated(
        grid, _capped_mean(grid, tail), lambda y: np.interp(np.asarray(y), grid, tail)
    )


def tabulated_sojourn(
    arrivals: ServerArrivals, job_class: int, grid: Floats, tail: Floats
) -> Delay:
    """Return W + S, for the service time S of one class."""
    load, capped = tail[0], capped_service(arrivals, grid, job_class)
    masses = masses_on(grid, capped)

    def after_service(values: Floats) -> Floats:
        """Return E[f((y − S)⁺)] for a function with f(0) = 0."""
        return np.convolve(masses, values)[: len(grid)]

    having_waited = load - after_service(load - tail)

    def reaches(times: ArrayLike) -> Floats:
        at_once = (1 - load) * service_reaches(arrivals, job_class, times)
        return np.asarray(at_once + np.interp(np.asarray(times), grid, having_waited))

    return _tabulated(grid, capped + after_service(_capped_mean(grid, tail)), reaches)


def service_reaches(arrivals: ServerArrivals, job_class: int, times: ArrayLike) -> Floats:
    """Return P(S ≥ y) for the service time S of one class."""
    short = arrivals.rate(0, np.maximum(times, 0.0) * _JUST_UNDER, job_class)
    return 1 - short / arrivals.rate(only=job_class)


def capped_service(arrivals: ServerArrivals, times: Floats, job_class: int | None = None) -> Floats:
    """Return E[min(S, y)] for the service time S of one class, or of all."""
    total = arrivals.rate(only=job_class)
    beyond = total - arrivals.rate(0, times, job_class)
    return (arrivals.rate(1, times, job_class) + times * beyond) / total


def masses_on(grid: Floats, capped: Floats) -> Floats:
    """Return a time's distribution on all but the last point of a grid, so as to keep its mean."""
    return np.asarray(-np.diff(np.diff(capped) / grid[1], prepend=1.0))


def _capped_mean(grid: Floats, tail: Floats) -> Floats:
    """Return E[min(W, y)] at each point."""
    return np.concatenate([[0.0], np.cumsum(tail[1:] + tail[:-1]) * grid[1] / 2])


def _tabulated(grid: Floats, capped: Floats, reaches: Callable[[ArrayLike], Floats]) -> Delay:
    return Delay(
        lambda y: np.where(np.greater(y, 0), reaches(y), 1.0),
        lambda y: capped[-1] - np.interp(np.asarray(y), grid, capped) - np.minimum(y, 0.0),
    )

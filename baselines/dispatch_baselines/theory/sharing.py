"""Holding costs under processor sharing: M/D/1-PS and M/M/1-PS.

These are the Tutorial's Propositions 15 and 16 and its Theorem 16, written as a sum over ordered
pairs of jobs, each job with itself included. For remaining times Δᵢ and Δⱼ, let m be the smaller
and g = e^(−γ(Δᵢ − m)) − e^(−γΔᵢ). With holding cost 1, the pair is worth

    M/D/1   m + λΔᵢΔⱼ / (1 − ρ)
    M/M/1   m / (1 − ρ)² − g·ρ(2 − ρ) / (μ(1 − ρ)³),   with γ = μ − λ.

Of that, job i itself spends (1 + λ/γ)·m − g·λ/γ² in the queue, with γ = −λ for M/D/1. That prices
holding costs that differ from their mean.
"""

import math

from dispatch_baselines.theory.holding import HoldingTheory, JobValue, Model, as_numbers
from dispatch_baselines.theory.server_arrivals import ServerArrivals
from dispatch_env.engine.api import Array, JobState, Record, inline, macro
from dispatch_env.scenario.distributions import Floats

_NEARER_FIXED = 0.5  # the scv below which M/D/1 is the better stand-in


class Sharing(Record):
    """The coefficients of m, g and ΔᵢΔⱼ. A job's own holding cost multiplies the `own` ones."""

    decay: float  # γ
    overlap: float
    own_overlap: float
    gap: float
    own_gap: float
    product: float


_SHARING = Sharing.dtype
_WORDS = _SHARING.itemsize // 8


@macro
def coefficients_in(numbers: Array) -> Array:
    """Return the `Sharing`, as an array of one record."""
    return numbers[:_WORDS].view(_SHARING)


@inline
def job_value(terms: Sharing, job: JobState) -> JobValue:
    """Return what a job adds to the value function."""
    left, cost = job.remaining, job.holding_cost
    gap = -math.expm1(-terms.decay * left) * (terms.gap + terms.own_gap * cost)
    alone = (terms.overlap + terms.own_overlap * cost + terms.product * left) * left - gap
    return JobValue(alone, cost + terms.decay * gap + 2 * terms.product * left)


@inline
def together(terms: Sharing, first: JobState, second: JobState) -> float:
    """Return what two jobs add to the value function by sharing the server."""
    short, long = (first, second) if first.remaining <= second.remaining else (second, first)
    overlap = 2 * terms.overlap + terms.own_overlap * (short.holding_cost + long.holding_cost)
    apart = math.exp(-terms.decay * (long.remaining - short.remaining))
    gap = terms.gap * (1 + apart) + terms.own_gap * (short.holding_cost + long.holding_cost * apart)
    whole = (overlap + 2 * terms.product * long.remaining) * short.remaining
    return whole + math.expm1(-terms.decay * short.remaining) * gap


def nearest_model(arrivals: ServerArrivals) -> str:
    """Return the name of the queue whose value function these arrivals get."""
    return "M/D/1-PS" if arrivals.scv < _NEARER_FIXED else "M/M/1-PS"


def sharing_theory(arrivals: ServerArrivals) -> HoldingTheory:
    """Return the theory of a server that shares its core, or the nearest one."""
    load, mean_cost = arrivals.load, arrivals.mean_holding_cost
    weight = arrivals.arrival_rate * mean_cost * (1 + load if arrivals.scv < _NEARER_FIXED else 1)
    numbers, cost_rate = coefficients(arrivals, arrivals.is_fixed), mean_cost * load / (1 - load)
    return HoldingTheory(Model.SHARING, numbers, cost_rate, weight / (2 * (1 - load)), weight)


def coefficients(arrivals: ServerArrivals, is_fixed: bool) -> Floats:
    """Return a server's `Sharing`, for jobs that all have its one service time or for any."""
    rate, load, mean_cost = arrivals.arrival_rate, arrivals.load, arrivals.mean_holding_cost
    if arrivals.scv < _NEARER_FIXED:
        decay, overlap, gap, product = -rate, 1.0, 0.0, rate / (1 - load)
        own_overlap, own_gap = 0.0, 1 / rate
        if not is_fixed:  # e^(λΔ) would run away for a job longer than the rest
            decay, own_overlap, own_gap = 0.0, 1 / (1 - load), 0.0
    else:
        decay, overlap, product = (1 - load) / arrivals.mean_service, 1 / (1 - load) ** 2, 0.0
        gap = load * (2 - load) * arrivals.mean_service / (1 - load) ** 3
        own_overlap, own_gap = 1 + rate / decay, rate / decay**2
    terms = {
        "decay": decay,
        "overlap": mean_cost * (overlap - own_overlap),
        "own_overlap": own_overlap,
        "gap": mean_cost * (gap - own_gap),
        "own_gap": own_gap,
        "product": mean_cost * product,
    }
    return as_numbers(Sharing.array([terms]))

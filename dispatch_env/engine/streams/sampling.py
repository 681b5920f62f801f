"""Drawing from a scenario's distributions in compiled code."""

import math
from collections.abc import Sequence
from enum import IntEnum
from typing import Any

import numpy as np

from dispatch_env.engine.compiling.jit import inline, subroutine
from dispatch_env.engine.compiling.record import Array, Record
from dispatch_env.engine.streams import randomness
from dispatch_env.engine.streams.randomness import Stream
from dispatch_env.scenario import distributions as dists


class Kind(IntEnum):
    """The families of distribution."""

    EXPONENTIAL = 0
    FIXED = 1
    UNIFORM = 2
    PARETO = 3
    WEIBULL = 4
    LOGNORMAL = 5
    GAMMA = 6
    HYPEREXPONENTIAL = 7
    GEOMETRIC = 8
    DISCRETE = 9


class Sampler(Record):
    """A distribution: `scale` times a draw from the family's standard form."""

    kind: int
    scale: float
    shape: float
    share: float  # uniform: low / high; Pareto: the mass below high; hyperexponential: long phase
    first_atom: int
    last_atom: int


class Atom(Record):
    """One value of a discrete distribution."""

    value: float
    cumulative: float


@inline
def draw(sampler: Sampler, atoms: Array, stream: Stream) -> float:
    """Draw one value. The two commonest families avoid the call."""
    if sampler.kind == Kind.EXPONENTIAL:
        return sampler.scale * randomness.exponential(stream)
    if sampler.kind == Kind.FIXED:
        return sampler.scale
    return sampler.scale * _draw_standard(sampler, atoms, stream)


@inline
def draw_factor(sampler: Sampler, atoms: Array, stream: Stream) -> float:
    """Like `draw`, for the factor of an estimate, whose commonest family is the lognormal."""
    if sampler.kind == Kind.LOGNORMAL:
        return sampler.scale * math.exp(sampler.shape * randomness.quick_normal(stream))
    return draw(sampler, atoms, stream)


@inline
def is_discrete(sampler: Sampler) -> bool:
    """Return whether a distribution's draws can recur."""
    kind = sampler.kind
    return kind == Kind.FIXED or kind == Kind.GEOMETRIC or kind == Kind.DISCRETE


@subroutine
def _draw_standard(sampler: Sampler, atoms: Array, stream: Stream) -> float:
    kind, shape, share = sampler.kind, sampler.shape, sampler.share
    if kind == Kind.PARETO:
        return math.pow(1 - share * randomness.uniform(stream), -1 / shape)
    if kind == Kind.UNIFORM:
        return share + (1 - share) * randomness.uniform(stream)
    if kind == Kind.WEIBULL:
        return math.pow(randomness.exponential(stream), 1 / shape)
    if kind == Kind.LOGNORMAL:
        return math.exp(shape * randomness.normal(stream))
    if kind == Kind.GAMMA:
        return randomness.gamma(stream, shape)
    if kind == Kind.HYPEREXPONENTIAL:
        phase = share if randomness.uniform(stream) < share else 1 - share
        return randomness.exponential(stream) / (2 * phase)
    if kind == Kind.GEOMETRIC:
        return 1.0 + math.floor(randomness.exponential(stream) / shape)
    target = randomness.uniform(stream)
    low, high = sampler.first_atom, sampler.last_atom
    while low < high:
        middle = (low + high) // 2
        if atoms[middle].cumulative < target:
            low = middle + 1
        else:
            high = middle
    return float(atoms[low].value)


def pack_samplers(distributions: Sequence[dists.Distribution]) -> tuple[Array, Array]:
    """Return a `Sampler` for each distribution, and the `Atom`s that the discrete ones share."""
    places = {each: place for place, each in enumerate(dict.fromkeys(distributions))}
    rows, atoms, count = [], [Atom.zeros(0)], 0
    for distribution in places:
        first_atom = count
        if isinstance(distribution, dists.Discrete):
            own = Atom.zeros(len(distribution.atoms.values))
            own["value"] = distribution.atoms.values
            own["cumulative"] = np.cumsum(distribution.atoms.probabilities)
            atoms.append(own)
            count += len(own)
        own_atoms = {"first_atom": first_atom, "last_atom": count - 1}
        rows.append(sampler_fields(distribution) | own_atoms)
    samplers = Sampler.array(rows)[[places[each] for each in distributions]]
    return samplers, np.concatenate(atoms, dtype=Atom.dtype)


def sampler_fields(d: dists.Distribution) -> dict[str, Any]:
    """Return the fields of a distribution's `Sampler`, but for the places of its atoms."""
    match d:
        case dists.Exponential():
            return {"kind": Kind.EXPONENTIAL, "scale": d.mean}
        case dists.Fixed():
            return {"kind": Kind.FIXED, "scale": d.value}
        case dists.Uniform():
            return {"kind": Kind.UNIFORM, "scale": d.high, "share": d.low / d.high}
        case dists.Pareto():
            return {"kind": Kind.PARETO, "scale": d.low, "shape": d.shape, "share": d._mass}
        case dists.Weibull():
            return {"kind": Kind.WEIBULL, "scale": d._scale, "shape": d.shape}
        case dists.Lognormal():
            return {"kind": Kind.LOGNORMAL, "scale": d._median, "shape": d._sigma}
        case dists.Gamma():
            return {"kind": Kind.GAMMA, "scale": d.mean * d.scv, "shape": 1 / d.scv}
        case dists.Hyperexponential():
            return {"kind": Kind.HYPEREXPONENTIAL, "scale": d.mean, "share": d._long_share}
        case dists.Geometric():
            decay = -math.log1p(-1 / d.mean) if d.mean > 1 else math.inf
            return {"kind": Kind.GEOMETRIC, "scale": 1.0, "shape": decay}
        case dists.Discrete():
            return {"kind": Kind.DISCRETE, "scale": 1.0}
    raise TypeError(f"no sampler for {type(d).__name__}")

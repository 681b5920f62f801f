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
from dispatch_baselines.theory.feed import Feed
from dispatch_baselines.theory.holding import Held, HoldingTheory, Model, Prices, as_numbers
from dispatch_env.engine.compiling.jit import inline
from dispatch_env.engine.compiling.record import Array, Record, unsigned
from dispatch_env.engine.layout.specs import Discipline
from dispatch_env.scenario.distributions import Floats

# The table has a row wherever the leading bits of t change, 128 to each doubling, and one on each
# side of every jump. A guide by those bits finds the rows without a long search.
_DROPPED_BITS = 45
_DOUBLINGS = np.arange(-24, 41)
_NEGLIGIBLE = 1e-11
_JUMP = 1e-10  # wider than the rounding of a service time


class _Header(Record):
    discipline: int
    stretch: float  # 1 / (1 − ρ)
    first_bin: int
    bins: int
    rows: int


class _Row(Record):
    place: float  # t
    stretch: float  # 1 / (1 − ρ(t))
    later: float  # H(t)
    overtaken: float  # the first integral, less what it would be if ρ were 0
    earlier: float  # the integral of x²h or x⁴h


_HEADER, _ROW = _Header.dtype, _Row.dtype
_HEADER_WORDS, _ROW_WORDS = _HEADER.itemsize // 8, _ROW.itemsize // 8


@inline
def prices(numbers: Array, job: Held) -> Prices:
    """Return what a job adds to the value function."""
    header = numbers[:_HEADER_WORDS].view(_HEADER)[0]
    left, cost, discipline = job.remaining, job.holding_cost, header["discipline"]
    if discipline == Discipline.LCFS:
        return Prices(cost * left * header["stretch"], cost * header["stretch"])
    by_product = discipline == Discipline.SPTP
    place = job.service if discipline == Discipline.SPT else left
    place = math.sqrt(left * job.service) if by_product else place

    first_row = _HEADER_WORDS + header["bins"] + 1
    rows = numbers[first_row : first_row + header["rows"] * _ROW_WORDS].view(_ROW)
    found = min(max(_bin(place) - header["first_bin"], 0), header["bins"] - 1)
    low, high = (
        unsigned(int(numbers[_HEADER_WORDS + found])),
        int(numbers[_HEADER_WORDS + found + 1]),
    )
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if rows[middle]["place"] <= place else (low, middle)
    below, above = rows[low], rows[low + 1]
    share = min((place - below["place"]) / (above["place"] - below["place"]), 1.0)
    later = below["later"] + share * (above["later"] - below["later"])
    per_wait = (
        cost * (below["stretch"] + share * (above["stretch"] - below["stretch"])) + left * later
    )
    if discipline == Discipline.SPT:
        return Prices(cost * left + left * left * rows[0]["later"] / 2, per_wait)

    overtaken = below["overtaken"] + share * (above["overtaken"] - below["overtaken"])
    earlier = below["earlier"] + share * (above["earlier"] - below["earlier"])
    beyond = max(place - above["place"], 0.0) * (header["stretch"] - 1)
    if by_product:
        overtaken = (overtaken + beyond * (place + above["place"])) / job.service
        earlier /= job.service * job.service
    else:
        overtaken += beyond
    return Prices(cost * (left + overtaken) + (left * left * later + earlier) / 2, per_wait)


@inline
def _bin(place: float) -> int:
    return int(np.float64(place).view(np.int64) >> _DROPPED_BITS)


def priority_theory(feed: Feed) -> HoldingTheory:
    """Return the theory of a feed whose server ranks its jobs."""
    discipline, slack = Discipline[feed.server.discipline.upper()], 1 - feed.load
    header = {"discipline": discipline, "stretch": 1 / slack}
    if discipline == Discipline.LCFS:
        numbers, later = as_numbers(_Header.array([header])), float(feed.holding_rate()) / slack
        cost_rate = float(feed.holding_rate(1)) / slack
    else:
        bins, places = _places(feed)
        rows, cost_rate = _tabulate(feed, discipline, places)
        # The first bin also takes every place below it, and the last every place above.
        guide = np.searchsorted(places, (bins << _DROPPED_BITS).view(np.float64)).astype(float)
        guide[0], guide[-1] = 0, len(places) - 1
        header |= {"first_bin": bins[0], "bins": len(bins) - 1, "rows": len(rows)}
        numbers = as_numbers(_Header.array([header]), guide, rows)
        later = float(rows["later"][0]) if np.isfinite(feed.holding_rate()) else math.inf
    return HoldingTheory(Model.PRIORITY, numbers, cost_rate, later / 2, slack * later)


def _places(feed: Feed) -> tuple[Array, Floats]:
    """Return the bins that cover the service times, and the places of the rows."""
    coarse = feed.mean_service * 2.0**_DOUBLINGS
    work = feed.rate(1, coarse) / feed.load
    low = coarse[max(int(np.searchsorted(work, _NEGLIGIBLE)) - 1, 0)]
    high = coarse[min(int(np.searchsorted(work, 1 - _NEGLIGIBLE)), len(coarse) - 1)]
    bins = np.arange(_bin(low), _bin(high) + 3)
    even = (bins << _DROPPED_BITS).view(np.float64)
    breaks = feed.breaks()
    breaks = breaks[(breaks > 0) & (breaks < even[-2])]
    return bins, np.unique(np.concatenate([[0.0], even, breaks, breaks * (1 + 2 * _JUMP)]))


def _tabulate(feed: Feed, discipline: Discipline, places: Floats) -> tuple[Array, float]:
    """Return the rows, and the mean cost rate."""
    below = places * (1 - _JUMP)
    load = feed.rate(1, below)
    jobs, work, squares = np.diff(feed.rate(0, below)), np.diff(load), np.diff(feed.rate(2, below))
    size = np.divide(work, jobs, out=places[1:].copy(), where=(jobs > 0) & (work > 0))
    size = np.clip(size, below[:-1], places[1:])  # the mean in each cell
    holding = np.diff(feed.holding_rate(1, below)) / size  # finite even where E[B] is not
    stretch = 1 / (1 - load)
    density = holding * stretch[:-1] * stretch[1:]  # the integral of h over each cell
    power = 2 if discipline == Discipline.SPTP else 1

    rows = _Row.zeros(len(places))
    rows["place"], rows["stretch"] = places, stretch
    rows["later"] = _from_the_top(density)
    rows["overtaken"][1:] = np.cumsum((_middles(stretch) - 1) * np.diff(places**power))
    rows["earlier"][1:] = np.cumsum(density * size ** (2 * power))

    # A job of size x waits for work whose second moment is `ahead`, and is then overtaken.
    cost_rate = float(feed.holding_rate(1))
    if discipline == Discipline.SPT:
        return rows, cost_rate + scaled(density.sum(), float(feed.rate(2))) / 2
    longer = _from_the_top(jobs / size ** (2 * power - 2)) * places ** (2 * power)
    ahead = np.concatenate([[0.0], np.cumsum(squares)]) + longer
    overtaken = _middles(rows["overtaken"]) / size ** (power - 1)
    return rows, cost_rate + float(density @ _middles(ahead) / 2 + holding @ overtaken)


def _middles(values: Floats) -> Floats:
    return (values[1:] + values[:-1]) / 2


def _from_the_top(cells: Floats) -> Floats:
    """Return, for each row, the sum over the cells above it."""
    return np.append(np.cumsum(cells[::-1])[::-1], 0.0)

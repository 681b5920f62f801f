"""Tables over a server's service times, which compiled code reads without a long search.

A table has a row wherever the leading bits of a time change, 128 to each doubling, and one on each
side of every jump of the distribution. A guide by those bits finds the rows. Each row begins with
its time, in the field `place`.
"""

import math
from typing import NamedTuple, Self

import numpy as np

from dispatch_baselines.theory.holding import as_numbers
from dispatch_baselines.theory.server_arrivals import ServerArrivals
from dispatch_env.engine.api import Array, Record, inline, unsigned
from dispatch_env.scenario.distributions import Floats

_DROPPED_BITS = 45
_DOUBLINGS = np.arange(-24, 41)
_NEGLIGIBLE = 1e-11
_JUMP = 1e-10  # wider than the rounding of a service time


class _Header(Record):
    first_bin: int
    bins: int
    end: int


_HEADER = _Header.dtype
_HEADER_WORDS = _HEADER.itemsize // 8


class Grid(NamedTuple):
    """The service times at which a table has its rows, and the jobs between each two."""

    bins: Array
    places: Floats
    below: Floats  # just short of each place, so that a job of that very size lies above
    load: Floats  # of the jobs below each place
    jobs: Floats  # per unit time
    size: Floats  # their mean service time
    holding: Floats  # the sum of their holding costs, which is finite even where E[B] is not

    @classmethod
    def of(cls, arrivals: ServerArrivals, down_to: float = math.inf) -> Self:
        """Return the grid that covers a server's service times, and shorter ones `down_to` this."""
        bins, places = _places(arrivals, down_to)
        below = places * (1 - _JUMP)
        load = arrivals.rate(1, below)
        jobs, work = np.diff(arrivals.rate(0, below)), np.diff(load)
        size = np.divide(work, jobs, out=places[1:].copy(), where=(jobs > 0) & (work > 0))
        size = np.clip(size, below[:-1], places[1:])
        holding = np.diff(arrivals.holding_rate(1, below)) / size
        return cls(bins, places, below, load, jobs, size, holding)

    def table(self, rows: Array) -> Floats:
        """Return a row for each place, with their guide."""
        guide = np.searchsorted(self.places, _start_of(self.bins)).astype(float)
        # The first bin also takes every place below it, and the last every place above.
        guide[0], guide[-1] = 0, len(rows) - 1
        end = _HEADER_WORDS + len(guide) + rows.nbytes // 8
        header = {"first_bin": self.bins[0], "bins": len(self.bins) - 1, "end": end}
        return as_numbers(_Header.array([header]), guide, rows)


@inline
def span(table: Array) -> tuple[int, int]:
    """Return where a table's rows begin and end."""
    header = table[:_HEADER_WORDS].view(_HEADER)[0]
    return _HEADER_WORDS + header["bins"] + 1, header["end"]


@inline
def locate(table: Array, rows: Array, place: float) -> tuple[int, float]:
    """Return the row at or below a place, and how far that is towards the next, from 0 to 1."""
    header = table[:_HEADER_WORDS].view(_HEADER)[0]
    found = _HEADER_WORDS + min(max(_bin(place) - header["first_bin"], 0), header["bins"] - 1)
    low, high = unsigned(int(table[found])), int(table[found + 1])
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if rows[middle]["place"] <= place else (low, middle)
    below, above = rows[low]["place"], rows[low + 1]["place"]
    return low, min((place - below) / (above - below), 1.0)


def from_the_top(cells: Floats) -> Floats:
    """Return, for each row, the sum over the cells above it."""
    return np.append(np.cumsum(cells[::-1])[::-1], 0.0)


@inline
def _bin(place: float) -> int:
    return int(np.float64(place).view(np.int64) >> _DROPPED_BITS)


def _start_of(bins: Array) -> Floats:
    return (bins << _DROPPED_BITS).view(np.float64)


def _places(arrivals: ServerArrivals, down_to: float) -> tuple[Array, Floats]:
    """Return the bins that cover the service times, and the places of the rows."""
    coarse = arrivals.mean_service * 2.0**_DOUBLINGS
    work = arrivals.rate(1, coarse) / arrivals.load
    low = coarse[max(int(np.searchsorted(work, _NEGLIGIBLE)) - 1, 0)]
    high = coarse[min(int(np.searchsorted(work, 1 - _NEGLIGIBLE)), len(coarse) - 1)]
    bins = np.arange(_bin(min(low, down_to)), _bin(high) + 3)
    even, breaks = _start_of(bins), arrivals.breaks()
    breaks = breaks[(breaks > 0) & (breaks < even[-2])]
    return bins, np.unique(np.concatenate([[0.0], even, breaks, breaks * (1 + 2 * _JUMP)]))

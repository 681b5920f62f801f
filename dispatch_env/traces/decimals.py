"""Finding the decimals that a trace's floats stand for.

In floating point, 1700000000.3 − 1700000000.1 is 0.20000004768, and a thousand gaps of 0.1 make
99.9999999999986. The engine could not tell such errors from differences that were meant.
"""

from typing import NamedTuple, Self

import numpy as np

from dispatch_env.scenario.distributions import Floats

HARMLESS_ORIGIN = 1e-3  # of a log's span: the reader subtracts one below this in floating point

_MOST_TICKS = 1e13  # with more digits, any float would pass for a decimal
_MOST_PLACES = 22  # beyond which a power of ten is no float
_ROUNDINGS = 4  # in last digits, from parsing and from changing the unit
_SAMPLE = 500
_ROUND_SHARE = 0.1


class Timeline(NamedTuple):
    """A trace's times as the engine plays them.

    Attributes:
        arrivals: Counted from the first.
        sizes: In the same order.
        deadlines: In that order, or None.
        origin: What has been subtracted from the arrivals since they were last exact.
        can_tie: Whether the numbers are round enough for events to coincide.
    """

    arrivals: Floats
    sizes: Floats
    deadlines: Floats | None
    origin: float
    can_tie: bool

    @classmethod
    def of(cls, arrivals: Floats, sizes: Floats, deadlines: Floats | None, origin: float) -> Self:
        """Return the timeline of jobs whose arrivals have had `origin` subtracted."""
        times = arrivals + max(abs(origin), HARMLESS_ORIGIN * arrivals[-1])
        arrivals, sizes = _instants(arrivals, times), _lengths(sizes, times)
        if deadlines is not None:
            deadlines, finite = deadlines.copy(), np.isfinite(deadlines)
            deadlines[finite] = _lengths(deadlines[finite], times[finite])
        return cls(arrivals, sizes, deadlines, 0.0, _are_round(arrivals[1:]) or _are_round(sizes))

    def part(self, rows: slice) -> Self:
        """Return some of the jobs, counted from the first of them."""
        first = float(self.arrivals[rows][0])
        return self._replace(
            arrivals=self.arrivals[rows] - first,
            sizes=self.sizes[rows],
            deadlines=None if self.deadlines is None else self.deadlines[rows],
            origin=self.origin + first,
        )

    def stretched(self, factor: float) -> Self:
        """Return the same jobs with longer gaps."""
        return self._replace(arrivals=self.arrivals * factor, origin=self.origin * factor)


class _Decimals(NamedTuple):
    """Numbers as whole ticks, each of which is a power of ten."""

    ticks: Floats
    per_unit: float

    def instead_of(self, values: Floats) -> Floats:
        """Return the nearest floats, in the same array if it has them already."""
        nearest = self.ticks / self.per_unit
        return values if np.array_equal(nearest, values) else nearest


def _decimals(values: Floats, errors: Floats) -> _Decimals | None:
    """Return the shortest decimals that values with these errors can be, if there are any."""
    largest, worst = values.max(initial=0.0), errors.max(initial=0.0)
    for places in range(_MOST_PLACES + 1):
        per_unit = 10.0**places
        if largest * per_unit > _MOST_TICKS or worst * per_unit >= 0.5:
            break
        for rows in (_sample(values), slice(None)):
            ticks = np.rint(values[rows] * per_unit)
            if np.any(np.abs(ticks / per_unit - values[rows]) > errors[rows]):
                break
        else:
            return _Decimals(ticks, per_unit)
    return None


def _instants(arrivals: Floats, times: Floats) -> Floats:
    """Undo the rounding of the times that the arrivals came from, or that of summing their gaps."""
    if found := _decimals(arrivals, _rounding(arrivals)):
        return found.instead_of(arrivals)
    errors = np.spacing(times) + _rounding(arrivals)
    if (found := _decimals(arrivals, errors)) and found.ticks.any():
        return found.instead_of(arrivals)
    gaps = _decimals(np.diff(arrivals, prepend=0.0), errors)
    if gaps and 0 < gaps.ticks.sum() <= _MOST_TICKS:
        return np.cumsum(gaps.ticks) / gaps.per_unit
    return arrivals


def _lengths(lengths: Floats, times: Floats) -> Floats:
    """Undo the rounding of a change of unit, or that of an end minus a start."""
    found = _decimals(lengths, _rounding(lengths)) or _decimals(
        lengths, np.spacing(times + lengths) + _rounding(lengths)
    )
    return found.instead_of(lengths) if found and found.ticks.all() else lengths


def _are_round(values: Floats) -> bool:
    """Return whether many values are short decimals or recur, as no random draws do."""
    sample = values[_sample(values)]
    short = np.array([float(f"{value:.12g}") for value in sample])
    odd = np.unique(sample[np.abs(short - sample) > _rounding(sample)])
    return len(odd) < (1 - _ROUND_SHARE) * len(sample)


def _rounding(values: Floats) -> Floats:
    return _ROUNDINGS * np.spacing(values)


def _sample(values: Floats) -> slice:
    return slice(None, None, len(values) // _SAMPLE + 1)

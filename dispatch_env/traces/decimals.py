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


def in_ticks(values: Floats, errors: Floats) -> tuple[Floats, float] | None:
    """Return values as whole numbers of the longest decimal tick that fits, and the ticks in 1.

    Each value may be off by its error. None means that they are no such decimals.
    """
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
            return ticks, per_unit
    return None


def _instants(arrivals: Floats, times: Floats) -> Floats:
    """Undo the rounding of the times that the arrivals came from, or that of summing their gaps."""
    if in_ticks(arrivals, _rounding(arrivals)):
        return arrivals
    errors = np.spacing(times) + _rounding(arrivals)
    if (found := in_ticks(arrivals, errors)) and found[0].any():
        return found[0] / found[1]
    found = in_ticks(np.diff(arrivals, prepend=0.0), errors)
    if found and 0 < found[0].sum() <= _MOST_TICKS:
        return np.cumsum(found[0]) / found[1]
    return arrivals


def _lengths(lengths: Floats, times: Floats) -> Floats:
    """Undo the rounding of lengths that are an end minus a start."""
    if in_ticks(lengths, _rounding(lengths)):
        return lengths
    found = in_ticks(lengths, np.spacing(times + lengths) + _rounding(lengths))
    return found[0] / found[1] if found and found[0].all() else lengths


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

"""A log's jobs, counted in equal slices of each period, and what those counts show.

All times here are in periods.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from dispatch_env.scenario.distributions import Floats

_JOBS_FOR_A_LEVEL = 30  # on average
_NEGLIGIBLE = 0.01  # the share of the cycle's variance that is not worth more levels
_HARMONICS = (1, 4, 16)  # a smooth cycle shows in the first, and a short daily rush in many
_MOST_NEIGHBOURS = 50  # on each side of a harmonic
_ROUNDING = 1e-7  # of a slice, so that a job on the hour falls into the hour that it begins


@dataclass(frozen=True)
class Slices:
    """Tables with a row for each period, and a column for each slice of it.

    Attributes:
        counts: The jobs that arrived.
        coverage: The share of the slice in which the log was running, from 0 to 1.
    """

    counts: Floats
    coverage: Floats

    @classmethod
    def of(cls, times: Floats, is_outage: np.ndarray, slices: int) -> Self:
        """Count rising times. `is_outage` says which of the gaps between them are not covered."""
        places, cells = times * slices, (math.floor(times[-1] + _ROUNDING) + 1) * slices
        # An arrival counts only if the gap after it does, or the edges would be too full.
        counted = (places[:-1][~is_outage] + _ROUNDING).astype(np.int64)
        corners = np.flatnonzero(np.diff(is_outage, prepend=True, append=True))
        corners = corners if len(corners) else np.zeros(1, int)
        covered = np.cumsum(np.append(0, np.diff(places[corners]) * ~is_outage[corners[:-1]]))
        coverage = np.diff(np.interp(np.arange(cells + 1), places[corners], covered))
        counts = np.bincount(counted, minlength=cells).astype(float)
        return cls(counts.reshape(-1, slices), coverage.reshape(-1, slices))

    @property
    def periods(self) -> float:
        """The time that is covered."""
        return float(self.coverage.sum() / self.coverage.shape[1])

    def rates(self, levels: int) -> Floats:
        """Return the jobs per covered slice, in each of so many equal parts of the period."""
        counts, coverage = (_joined(table.sum(0), levels) for table in (self.counts, self.coverage))
        return _ratio(counts, coverage)

    def chance(self) -> float:
        """Return how likely so strong a cycle would be in a log that has none: its p-value.

        A cycle puts power at whole multiples of its frequency, and nowhere else. Bursts, trends and
        slow drift put as much at the frequencies between. So each harmonic's power is set against
        its neighbours' by an F-test, and the harmonics are combined by Fisher's method.
        """
        rows, slices = self.counts.shape
        if rows > 2 and self.coverage[-1].mean() < 0.5:  # too little to tell more frequencies apart
            return type(self)(self.counts[:-1], self.coverage[:-1]).chance()
        if not (jobs := self.counts.sum()) or self.periods <= 1:
            return 1.0
        excess = self.counts.sum(0) - self.coverage.sum(0) * jobs / self.coverage.sum()
        power = np.abs(np.fft.rfft(excess)) ** 2
        residuals = self.counts - self.coverage * self.rates(slices)
        noise = np.abs(np.fft.rfft(residuals.ravel())) ** 2
        noise *= (1 - 1 / rows) / (1 - 1 / self.periods)  # the fit took one period's worth of it
        steps = np.arange(1, min(rows // 2, _MOST_NEIGHBOURS) + 1)
        surprises = []  # −log(p) of each harmonic
        for harmonic in range(1, _HARMONICS[-1] + 1):
            neighbours = noise[harmonic * rows + np.append(-steps, steps)]
            ratio = power[harmonic] / max(neighbours.mean(), jobs)  # Poisson noise is `jobs`
            surprises.append(len(neighbours) * math.log1p(ratio / len(neighbours)))
        return len(_HARMONICS) * min(_erlang_tail(n, sum(surprises[:n])) for n in _HARMONICS)

    def best_levels(self, most: float) -> int:
        """Return how many levels best predict each period from all the others. It may be 1."""
        slices, most = self.counts.shape[1], min(most, self.counts.sum() / _JOBS_FOR_A_LEVEL)
        choices = [1, *(n for n in range(2, slices + 1) if slices % n == 0 and n <= most)]
        errors = np.array([self._prediction_error(levels) for levels in choices])
        return choices[np.argmax(errors <= errors.min() + _NEGLIGIBLE * (errors[0] - errors.min()))]

    def _prediction_error(self, levels: int) -> float:
        """Return the integrated squared error of the rate, but for a constant."""
        counts, coverage = _joined(self.counts, levels), _joined(self.coverage, levels)
        rates = _ratio(counts.sum(0) - counts, coverage.sum(0) - coverage)
        return float((coverage * rates**2 - 2 * counts * rates).sum())


def position(times: Floats, levels: Floats) -> Floats:
    """Return the integral of a profile from 0 to each time. In it, the rate is constant."""
    whole, integrals = np.floor(times), np.cumsum(np.append(0, levels / levels.sum()))
    return np.asarray(
        whole + np.interp(times - whole, np.linspace(0, 1, len(integrals)), integrals)
    )


def slice_at(times: Floats, levels: int) -> np.ndarray:
    """Return in which of so many equal parts of the period each time lies."""
    return np.asarray((times * levels + _ROUNDING).astype(np.int64) % levels)


def _joined(table: Floats, parts: int) -> Floats:
    return np.asarray(table.reshape(*table.shape[:-1], parts, -1).sum(-1))


def _ratio(counts: Floats, coverage: Floats) -> Floats:
    return np.asarray(
        np.divide(counts, coverage, np.zeros_like(counts), where=coverage > _ROUNDING)
    )


def _erlang_tail(terms: int, total: float) -> float:
    """Return the chance that so many standard exponentials add up to more than a total."""
    return math.exp(-total) * sum(total**k / math.factorial(k) for k in range(terms))

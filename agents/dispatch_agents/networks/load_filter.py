"""A filter that tells bursts from the cycle, by the number of arrivals in each interval.

Its model is a calm rate that drifts slowly, and that a two-state Markov chain multiplies by a
factor during bursts. Bayes' rule gives the chance that a burst is on. The calm rate then follows
the arrivals, less the burst's share of them, by Holt's smoothing of a level and a trend.
"""

import math

from dispatch_env.engine.api import MetricsRecord, Record, inline

_FEWEST_EXPECTED = 0.01  # arrivals in an interval, so that nothing is divided by 0
_LARGEST_EVIDENCE = 30.0  # in log-odds
_OUTLIER, _DISPERSION_SPAN = 9.0, 100.0  # in variances, and in intervals


class FilterModel(Record):
    """What the filter assumes. The first three are those of `Bursts`."""

    factor: float
    length: float
    gap: float
    calm_window: float  # the time over which the calm rate is smoothed


class Belief(Record):
    """What the filter has concluded. Rates are in arrivals per interval, and all begin at 0."""

    burst: float  # the chance that one is on
    calm: float
    trend: float  # the calm rate's rise in one interval
    overdispersion: float  # by what share the arrivals' variance exceeds that of Poisson ones


@inline
def expected(model: FilterModel, belief: Belief) -> float:
    """Return the arrivals per interval that the filter expects now."""
    return belief.calm * (1 + belief.burst * (model.factor - 1))


@inline
def update(model: FilterModel, belief: Belief, metrics: MetricsRecord) -> None:
    """Take in the arrivals of the interval that has just ended."""
    arrivals, interval = metrics.arrivals, metrics.interval
    if metrics.intervals == 1:
        belief.calm = arrivals
        return
    calm = belief.calm = max(belief.calm + belief.trend, _FEWEST_EXPECTED)
    share = model.length / (model.length + model.gap)
    prior = share + (belief.burst - share) * math.exp(-interval / model.length / (1 - share))
    dispersion = 1 + max(belief.overdispersion, 0.0)
    evidence = (arrivals * math.log(model.factor) - calm * (model.factor - 1)) / dispersion
    weight = prior * math.exp(min(max(evidence, -_LARGEST_EVIDENCE), _LARGEST_EVIDENCE))
    belief.burst = weight / (weight + (1 - prior))

    mean = expected(model, belief)
    squared = min((arrivals - mean) ** 2 / mean, _OUTLIER * dispersion)
    belief.overdispersion += (squared - 1 - belief.overdispersion) / _DISPERSION_SPAN
    error, gain = (arrivals - mean) * calm / mean, min(interval / model.calm_window, 1.0)
    belief.calm += error * max(gain, 1 / metrics.intervals)
    belief.trend += error * gain**2 / 4

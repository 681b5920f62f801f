"""Amounts that a scenario gives as either a number or a distribution."""

import functools
import math
from collections.abc import Callable, Mapping
from typing import Annotated

import numpy as np
from numpy.typing import ArrayLike
from pydantic import AfterValidator, Discriminator, Tag

from dispatch_env.scenario.distributions import AnyDistribution, Distribution, Fixed, Floats
from dispatch_env.scenario.table import NonNegative

WILDEST_SCV = 100.0  # stands in for an infinite variance
_COUNTED = 2**20


def form_of(value: object) -> str:
    """Tell pydantic which form a value takes, so that it reports the errors of that one alone."""
    if isinstance(value, Mapping | Distribution):
        return "<distribution>"
    return "<list>" if isinstance(value, list | tuple) else "<number>"


def _check_mean(distribution: Distribution) -> Distribution:
    if not math.isfinite(distribution.moment(1)):
        raise ValueError("the mean must be finite. Choose other parameters.")
    return distribution


AsNumber = Annotated[NonNegative, Tag("<number>")]
AsDistribution = Annotated[AnyDistribution, AfterValidator(_check_mean), Tag("<distribution>")]
Amount = Annotated[
    AsNumber | AsDistribution,
    Discriminator(lambda value: form_of(value).replace("<list>", "<number>")),
]


def distribution_of(amount: float | Distribution) -> Distribution:
    """Return an amount as a distribution."""
    return amount if isinstance(amount, Distribution) else Fixed(value=amount)


def mean_of(amount: float | Distribution) -> float:
    """Return an amount's mean."""
    return amount.moment(1) if isinstance(amount, Distribution) else amount


def scv_of(amount: float | Distribution) -> float:
    """Return an amount's squared coefficient of variation, or WILDEST_SCV if that is less."""
    whole = distribution_of(amount)
    return min(whole.moment(2) / whole.moment(1) ** 2 - 1, WILDEST_SCV)


@functools.lru_cache(maxsize=16)
def rounded_up_moments(distribution: Distribution) -> tuple[float, float]:
    """Return E[N] and E[N²] for N = ⌈X⌉. Far out in the tail, N is X + ½ on average."""
    counts = np.arange(_COUNTED + 1.0)
    masses = np.diff(distribution.partial_moment(0, counts), prepend=0.0)
    mass, first, second = (
        distribution.moment(order) - float(distribution.partial_moment(order, _COUNTED))
        for order in range(3)
    )
    mean = masses @ counts + first + mass / 2
    return float(f"{mean:.13g}"), float(masses @ counts**2 + second + first + mass / 3)


def is_random(amount: object) -> bool:
    """Return whether an amount is drawn anew each time."""
    return isinstance(amount, Distribution) and not isinstance(amount, Fixed)


def reaching(rising: Callable[[Floats], Floats], targets: ArrayLike) -> Floats:
    """Return the least x ≥ 0 at which a rising function reaches each target: its inverse.

    It bisects over the floats' bit patterns. Unlike a root finder, that lands exactly on a jump.
    """
    low, high = (np.full(np.shape(targets), bound).view(np.int64) for bound in (0.0, math.inf))
    while np.any(high - low > 1):
        middle = low + (high - low) // 2
        enough = rising(middle.view(np.float64)) >= np.asarray(targets)
        low, high = np.where(enough, low, middle), np.where(enough, middle, high)
    return high.view(np.float64)


def bin_edges(distribution: Distribution, bins: int) -> Floats:
    """Return edges from below 0 to ∞, between which a distribution lies in narrow bins.

    Half of the bins hold equal shares of the probability, and the others of the mean, which
    resolves a heavy tail.
    """
    levels = np.arange(1, bins // 2) / (bins // 2)
    mean = distribution.moment(1)
    by_count = reaching(lambda x: distribution.partial_moment(0, x), levels)
    by_mean = reaching(lambda x: distribution.partial_moment(1, x), levels * mean)
    return np.unique([-1.0, *by_count, *by_mean, math.inf])


def bin_moments(distribution: Distribution, edges: Floats, order: int) -> Floats:
    """Return E[X^order; X lies in the bin] for each bin of `bin_edges`."""
    return np.diff(distribution.partial_moment(order, edges[1:]), prepend=0.0)


def as_atoms(
    distribution: Distribution, bins: int, more_edges: ArrayLike = ()
) -> tuple[Floats, Floats]:
    """Return values and their probabilities that approximate a distribution, one for each bin."""
    edges = np.union1d(bin_edges(distribution, bins), more_edges)
    masses, means = (bin_moments(distribution, edges, order) for order in (0, 1))
    kept = masses > 1e-15
    return means[kept] / masses[kept], masses[kept]

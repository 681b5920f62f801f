"""Distributions of job sizes, gaps and holding costs, with the moments that theory needs."""

import math
from abc import abstractmethod
from typing import Annotated, Literal, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pydantic import Field, model_validator
from scipy import special

from dispatch_env.scenario.table import AtLeastOne, NonNegative, Positive, Table, once

Floats = NDArray[np.float64]


class Distribution(Table):
    """The base class of the distributions of sizes, times and costs. None takes values below 0.

    Use one of its subclasses, such as `Exponential` or `Pareto`. In a scenario file, a distribution
    is a table whose key `dist` names the family, as in `{ dist = "exponential", mean = 2 }`.

    Example:
        >>> from dispatch_env import Distribution, load_scenario
        >>> size = load_scenario("two-servers").jobs[0].size
        >>> isinstance(size, Distribution), size.moment(1)
        (True, 1.0)
        >>> size.partial_moment(0, [1.0, 2.0]).round(3)  # P(X ≤ 1) and P(X ≤ 2)
        array([0.632, 0.865])
    """

    @abstractmethod
    def _partial_moment(self, order: int, limit: Floats) -> Floats: ...

    def breakpoints(self) -> ArrayLike:
        """Return the values at which the distribution function jumps or has a corner.

        A numerical integral over the distribution is accurate only if it is cut at these values.
        """
        return ()

    def partial_moment(self, order: int, limit: ArrayLike) -> Floats:
        """Return E[X^order; X ≤ limit]: the part of a moment that is due to values up to a limit.

        Args:
            order: A whole number from −1 to 3. Order 0 gives the probability that X ≤ limit.
            limit: A number or an array. The result has the same shape.
        """
        with np.errstate(all="ignore"):  # limits of 0 and ∞ are welcome
            return np.asarray(self._partial_moment(order, np.maximum(limit, 0.0)))

    def moment(self, order: int) -> float:
        """Return E[X^order], which may be infinite.

        Args:
            order: A whole number from −1 to 3. Order 1 gives the mean.
        """
        if order not in (known := self._known_moments()):
            known[order] = float(self.partial_moment(order, math.inf))
        return known[order]

    @once
    def _known_moments(self) -> dict[int, float]:
        return {}


def _gamma_moment(shape: float, scale: float, order: int, limit: Floats) -> Floats:
    if shape + order <= 0:
        return np.where(limit > 0, math.inf, 0.0)
    whole = np.float64(scale) ** order * special.poch(shape, order)
    return np.asarray(whole * special.gammainc(shape + order, limit / scale))


def _power_integral(power: float, low: float, high: Floats) -> Floats:
    """Return the integral of x^(power − 1) from `low` to `high`."""
    if power == 0:
        return np.where(high > low, np.log(high / low), 0.0)
    return np.asarray((high**power - np.float64(low) ** power) / power)


class Exponential(Distribution):
    """The exponential distribution, which is memoryless.

    Attributes:
        dist: The family's name in a scenario file.
        mean: The mean, which is 1 divided by the rate.

    Example:
        >>> from dispatch_env import Exponential
        >>> Exponential(mean=2).moment(2)
        8.0
    """

    dist: Literal["exponential"] = "exponential"
    mean: Positive = 1.0

    def _partial_moment(self, order: int, limit: Floats) -> Floats:
        return _gamma_moment(1.0, self.mean, order, limit)


class Fixed(Distribution):
    """The deterministic distribution, which always gives the same value.

    Attributes:
        dist: The family's name in a scenario file.
        value: The value.

    Example:
        >>> from dispatch_env import Fixed
        >>> Fixed(value=3).moment(2)
        9.0
    """

    dist: Literal["fixed"] = "fixed"
    value: NonNegative = 1.0

    def _partial_moment(self, order: int, limit: Floats) -> Floats:
        return np.where(limit >= self.value, np.float64(self.value) ** order, 0.0)

    def breakpoints(self) -> ArrayLike:
        """Return the one value."""
        return (self.value,)


class Uniform(Distribution):
    """The continuous uniform distribution on an interval.

    Attributes:
        dist: The family's name in a scenario file.
        low: The least value.
        high: The largest value, which must be above `low`.

    Example:
        >>> from dispatch_env import Uniform
        >>> Uniform(low=1, high=3).moment(1)
        2.0
    """

    dist: Literal["uniform"] = "uniform"
    low: NonNegative
    high: Positive

    @model_validator(mode="after")
    def _check_bounds(self) -> Self:
        _check_order(self.low, self.high)
        return self

    def _partial_moment(self, order: int, limit: Floats) -> Floats:
        integral = _power_integral(order + 1, self.low, np.clip(limit, self.low, self.high))
        return integral / (self.high - self.low)

    def breakpoints(self) -> ArrayLike:
        """Return the two ends."""
        return (self.low, self.high)


class Pareto(Distribution):
    """The Pareto distribution, P(X > x) = (low/x)^shape, which has a heavy tail.

    Attributes:
        dist: The family's name in a scenario file.
        shape: The exponent of the tail. Without a `high` it must be above 1, and the variance is
            infinite unless it is above 2.
        low: The least value.
        high: The value at which the distribution is truncated, which makes it a bounded Pareto
            distribution. The default is no bound.

    Example:
        >>> from dispatch_env import Pareto
        >>> size = Pareto(shape=1.5, low=1)
        >>> size.moment(1), size.moment(2)
        (3.0, inf)
    """

    dist: Literal["pareto"] = "pareto"
    shape: Positive
    low: Positive
    high: Positive | None = None

    @model_validator(mode="after")
    def _check_bounds(self) -> Self:
        if self.high is not None:
            _check_order(self.low, self.high)
        elif self.shape <= 1:
            raise ValueError("the mean is infinite. Raise shape above 1, or give a high.")
        return self

    @property
    def _mass(self) -> float:
        """The share of the untruncated distribution that lies below `high`."""
        return 1.0 if self.high is None else 1 - math.pow(self.low / self.high, self.shape)

    def _partial_moment(self, order: int, limit: Floats) -> Floats:
        relative = np.clip(limit, self.low, self.high) / self.low
        integral = _power_integral(order - self.shape, 1.0, relative)
        return np.float64(self.low) ** order * self.shape * integral / self._mass

    def breakpoints(self) -> ArrayLike:
        """Return the least size, and the largest if there is one."""
        return (self.low, self.high or self.low)


class Weibull(Distribution):
    """The Weibull distribution, P(X > x) = exp(−(x/scale)^shape).

    Attributes:
        dist: The family's name in a scenario file.
        shape: A shape of 1 gives the exponential distribution, and a smaller one a heavier tail.
        mean: The mean, from which the scale follows.

    Example:
        >>> from dispatch_env import Weibull
        >>> round(Weibull(shape=0.5, mean=1).moment(2), 6)
        6.0
    """

    dist: Literal["weibull"] = "weibull"
    shape: Positive
    mean: Positive = 1.0

    @property
    def _scale(self) -> float:
        return self.mean / float(special.gamma(1 + 1 / self.shape))

    def _partial_moment(self, order: int, limit: Floats) -> Floats:
        power = 1 + order / self.shape
        if power <= 0:
            return np.where(limit > 0, math.inf, 0.0)
        whole = np.float64(self._scale) ** order * special.gamma(power)
        return np.asarray(whole * special.gammainc(power, (limit / self._scale) ** self.shape))


class Lognormal(Distribution):
    """The lognormal distribution: that of a value whose logarithm is normal.

    Attributes:
        dist: The family's name in a scenario file.
        mean: The mean of the value itself, and not of its logarithm.
        scv: The squared coefficient of variation, which is the variance divided by mean².

    Example:
        >>> from dispatch_env import Lognormal
        >>> round(Lognormal(mean=1, scv=4).moment(2), 6)
        5.0
    """

    dist: Literal["lognormal"] = "lognormal"
    mean: Positive = 1.0
    scv: Positive

    @property
    def _median(self) -> float:
        return self.mean / math.sqrt(1 + self.scv)

    @property
    def _sigma(self) -> float:
        return math.sqrt(math.log1p(self.scv))

    def _partial_moment(self, order: int, limit: Floats) -> Floats:
        shift = order * self._sigma
        whole = np.float64(self._median) ** order * np.exp(shift**2 / 2)
        return np.asarray(whole * special.ndtr(np.log(limit / self._median) / self._sigma - shift))


class Gamma(Distribution):
    """The gamma distribution. With an `scv` of 1/k, it is the Erlang distribution of k phases.

    Attributes:
        dist: The family's name in a scenario file.
        mean: The mean.
        scv: The squared coefficient of variation, which is the variance divided by mean².

    Example:
        >>> from dispatch_env import Gamma
        >>> round(Gamma(mean=1, scv=0.5).moment(2), 6)
        1.5
    """

    dist: Literal["gamma"] = "gamma"
    mean: Positive = 1.0
    scv: Positive

    def _partial_moment(self, order: int, limit: Floats) -> Floats:
        return _gamma_moment(1 / self.scv, self.mean * self.scv, order, limit)


class Hyperexponential(Distribution):
    """A mixture of two exponential distributions, each of which contributes half of the mean.

    Attributes:
        dist: The family's name in a scenario file.
        mean: The mean.
        scv: The squared coefficient of variation, which is the variance divided by mean². It must
            be at least 1.

    Example:
        >>> from dispatch_env import Hyperexponential
        >>> round(Hyperexponential(mean=1, scv=10).moment(2), 6)
        11.0
    """

    dist: Literal["hyperexponential"] = "hyperexponential"
    mean: Positive = 1.0
    scv: AtLeastOne

    @property
    def _long_share(self) -> float:
        """The probability of the phase with the larger mean."""
        return (1 - math.sqrt((self.scv - 1) / (self.scv + 1))) / 2

    def _partial_moment(self, order: int, limit: Floats) -> Floats:
        long, short = (
            share * _gamma_moment(1.0, self.mean / (2 * share), order, limit)
            for share in (self._long_share, 1 - self._long_share)
        )
        return long + short


class Geometric(Distribution):
    """The geometric distribution on 1, 2, 3 and so on. It suits the number of jobs in a batch.

    Attributes:
        dist: The family's name in a scenario file.
        mean: The mean, which must be at least 1.

    Example:
        >>> from dispatch_env import Geometric
        >>> float(Geometric(mean=4).partial_moment(0, 1))  # P(X = 1)
        0.25
    """

    dist: Literal["geometric"] = "geometric"
    mean: AtLeastOne

    def _partial_moment(self, order: int, limit: Floats) -> Floats:
        mean, failure = self.mean, 1 - 1 / self.mean

        def beyond(n: Floats) -> Floats:
            """Return E[X^order; X > n]: given X > n, X − n is distributed as X."""
            if order < 0:
                given = special.hyp2f1(1, n + 1, n + 2, failure) / (mean * (n + 1))
            else:
                shifted, variance = n + mean, mean * (mean - 1)
                third = shifted**3 + variance * (3 * shifted + 2 * mean - 1)
                given = (np.ones_like(n), shifted, shifted**2 + variance, third)[order]
            return np.where(failure**n > 0, failure**n * given, 0.0)

        return beyond(np.zeros(())) - beyond(np.floor(limit))

    def breakpoints(self) -> ArrayLike:
        """Return the whole numbers whose probability is not negligible."""
        return np.arange(1.0, min(30 * self.mean, 4096))  # those beyond weigh next to nothing


class Atoms:
    """A discrete distribution's values in rising order, with their probabilities."""

    def __init__(self, values: ArrayLike, weights: ArrayLike) -> None:
        order = np.argsort(values)
        order = order[np.asarray(weights)[order] > 0]
        self.values: Floats = np.asarray(values, dtype=float)[order]
        self.probabilities: Floats = np.asarray(weights)[order] / np.sum(weights)
        self._sums: dict[int, Floats] = {}

    def sums(self, order: int) -> Floats:
        """Return E[X^order] summed over the first k values, for each k from 0 to their number."""
        if order not in self._sums:
            self._sums[order] = np.append(0.0, np.cumsum(self.probabilities * self.values**order))
        return self._sums[order]


class Discrete(Distribution):
    """A distribution on a list of values.

    Attributes:
        dist: The family's name in a scenario file.
        values: The values that can be drawn.
        weights: A weight for each value, to which its probability is in proportion. By default, all
            values are equally likely.

    Example:
        >>> from dispatch_env import Discrete
        >>> Discrete(values=[1, 9], weights=[3, 1]).moment(1)
        3.0
    """

    dist: Literal["discrete"] = "discrete"
    values: tuple[NonNegative, ...] = Field(min_length=1)
    weights: tuple[NonNegative, ...] | None = None

    @model_validator(mode="after")
    def _check_weights(self) -> Self:
        if self.weights is not None and len(self.weights) != len(self.values):
            raise ValueError(
                f"there are {len(self.values)} values and {len(self.weights)} weights. "
                "Give one weight for each value."
            )
        if self.weights is not None and not any(self.weights):
            raise ValueError("all weights are 0. Make at least one positive.")
        return self

    @property
    @once
    def atoms(self) -> Atoms:
        """The values that can be drawn, as the arrays `atoms.values` and `atoms.probabilities`.

        The values are in rising order, and those of weight 0 are left out.
        """
        return Atoms(self.values, self.weights or np.ones(len(self.values)))

    def _partial_moment(self, order: int, limit: Floats) -> Floats:
        atoms = self.atoms
        return atoms.sums(order)[np.searchsorted(atoms.values, limit, side="right")]

    def breakpoints(self) -> ArrayLike:
        """Return the values that can be drawn."""
        return self.atoms.values


def _check_order(low: float, high: float) -> None:
    if low >= high:
        raise ValueError(f"low ({low:g}) must be below high ({high:g}).")


AnyDistribution = Annotated[
    Exponential
    | Fixed
    | Uniform
    | Pareto
    | Weibull
    | Lognormal
    | Gamma
    | Hyperexponential
    | Geometric
    | Discrete,
    Field(discriminator="dist"),
]

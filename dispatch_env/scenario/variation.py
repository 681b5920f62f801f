"""How the arrival rate varies with time: a cycle, and random bursts. Both keep its mean."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from dispatch_env.common import limits
from dispatch_env.scenario.table import NonNegative, Positive, Table


class Profile(Table):
    """A cycle of the arrival rate, such as day and night. Give either `swing` or `levels`.

    Attributes:
        period: The length of the cycle.
        swing: From 0 to 1. The rate at time t is its mean times 1 − swing·cos(2πt/period), so it is
            lowest at time 0.
        levels: The rates in equal slices of the period. They are scaled to a mean of 1.

    Example:
        >>> from dispatch_env import Profile
        >>> Profile(period=24, swing=0.7).peak, Profile(period=24, levels=[1, 1, 4, 2]).peak
        (1.7, 2.0)
    """

    period: Positive
    swing: NonNegative | None = None
    levels: Annotated[tuple[NonNegative, ...], Field(max_length=limits.LEVELS)] | None = None

    @model_validator(mode="after")
    def _check_shape(self) -> Self:
        if (self.swing is None) == (self.levels is None):
            raise ValueError("give exactly one of swing and levels, such as swing = 0.5.")
        if self.swing is not None and self.swing > 1:
            raise ValueError(
                f"a swing of {self.swing:g} would make the rate negative at night. Give one from 0 "
                "to 1, or give levels for a higher peak."
            )
        if self.levels is not None and not any(self.levels):
            raise ValueError("with no level above 0, no job would ever arrive. Raise at least one.")
        return self

    @property
    def factors(self) -> tuple[float, ...]:
        """The `levels` as multiples of the mean rate. It is empty for a `swing`."""
        highest = max(self.levels or [1.0])  # dividing by it first keeps the sum finite
        shares = [level / highest for level in self.levels or ()]
        mean = sum(shares) / max(len(shares), 1)
        return tuple(share / mean for share in shares)

    @property
    def peak(self) -> float:
        """The highest rate, as a multiple of the mean."""
        return max(self.factors, default=1 + (self.swing or 0.0))


class Bursts(Table):
    """Random spells of a higher arrival rate. Bursts and calm spells have exponential lengths.

    Attributes:
        factor: The rate in a burst, as a multiple of the calm rate.
        length: The mean length of a burst.
        gap: The mean time from the end of one burst to the start of the next.

    Example:
        >>> from dispatch_env import Bursts
        >>> bursts = Bursts(factor=5, length=10, gap=30)
        >>> bursts.calm, bursts.peak
        (0.5, 2.5)
    """

    factor: Positive
    length: Positive
    gap: Positive

    @property
    def share(self) -> float:
        """The share of the time that is in a burst."""
        return self.length / (self.length + self.gap)

    @property
    def calm(self) -> float:
        """The rate between bursts, as a multiple of the mean."""
        return 1 / (1 + self.share * (self.factor - 1))

    @property
    def peak(self) -> float:
        """The highest rate, as a multiple of the mean."""
        return self.calm * max(self.factor, 1.0)

    @property
    def _variance_rate(self) -> float:
        """The variance in the integral of the rate's multiple, for each unit of a long time."""
        variance = self.share * (1 - self.share) * (self.calm * (self.factor - 1)) ** 2
        return 2 * variance * self.share * self.gap

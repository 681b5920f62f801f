"""The `[arrivals]` and `[[jobs]]` tables of a scenario: what arrives, and what it costs."""

import math
from collections.abc import Mapping
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import (
    AfterValidator,
    Discriminator,
    StrictBool,
    Tag,
    field_validator,
    model_validator,
)

from dispatch_env.common import limits
from dispatch_env.errors import respelled
from dispatch_env.scenario.amounts import (
    WILDEST_SCV,
    Amount,
    AsDistribution,
    AsNumber,
    distribution_of,
    form_of,
    mean_of,
    rounded_up_moments,
    scv_of,
)
from dispatch_env.scenario.distributions import (
    AnyDistribution,
    Discrete,
    Distribution,
    Exponential,
    Fixed,
)
from dispatch_env.scenario.table import NonNegative, Positive, Table
from dispatch_env.scenario.variation import Bursts, Profile


def _check_mean(distribution: Distribution) -> Distribution:
    if not 0 < distribution.moment(1) < math.inf:
        raise ValueError("the mean must be finite and above 0. Choose other parameters.")
    return distribution


class Arrivals(Table):
    """When jobs arrive at the dispatcher. Give either `load` or `rate`.

    Attributes:
        load: Offered work divided by the farm's total speed. It includes dedicated streams.
        rate: Arrivals per unit time, in the long run. A batch is one arrival.
        gaps: The distribution of the time between arrivals, which is scaled to fit `load` or
            `rate`. The default, exponential, gives a Poisson process.
        batch: The number of jobs in an arrival: a number or a distribution. Draws from a continuous
            one are rounded up. The default is single jobs.
        split: Whether a batch's jobs are dispatched one by one, or else all to one server.
        profile: A cycle by which the rate is multiplied. The default is a constant rate.
        bursts: Random spells in which the rate is multiplied. The default is none.

    Example:
        >>> from dispatch_env import Arrivals, Geometric
        >>> Arrivals(load=0.8).is_poisson
        True
        >>> Arrivals(rate=2, batch=Geometric(mean=3), split=False).mean_batch
        3.0
    """

    load: Positive | None = None
    rate: Positive | None = None
    gaps: Annotated[AnyDistribution, AfterValidator(_check_mean)] = Exponential()
    batch: Amount | None = None
    split: StrictBool = True
    profile: Profile | None = None
    bursts: Bursts | None = None

    @field_validator("batch")
    @classmethod
    def _check_batch(cls, batch: float | Distribution | None) -> float | Distribution | None:
        sizes = distribution_of(1.0 if batch is None else batch)
        if isinstance(sizes, Fixed | Discrete):
            for size in map(float, np.ravel(sizes.breakpoints())):
                if size < 1 or not size.is_integer():
                    raise ValueError(f"a batch cannot have {size:g} jobs. Use 1, 2, 3 and so on.")
        if sizes.moment(1) > limits.MEAN_BATCH:
            raise ValueError(f"the mean is too large. Keep it to {limits.MEAN_BATCH:,} jobs.")
        return batch

    @model_validator(mode="after")
    def _check_intensity(self) -> Self:
        if (self.load is None) == (self.rate is None):
            raise ValueError("give exactly one of load and rate, such as load = 0.7.")
        return self

    @property
    def mean_batch(self) -> float:
        """The mean number of jobs in an arrival."""
        return self.batch_moments[0]

    @property
    def batch_moments(self) -> tuple[float, float]:
        """The mean and the second moment of the number of jobs in a batch."""
        return (1.0, 1.0) if self.batch is None else rounded_up_moments(distribution_of(self.batch))

    @property
    def _dispersion(self) -> float:
        """The variance in the number of jobs over a long time, divided by its mean."""
        mean, square = self.batch_moments
        return mean * (scv_of(self.gaps) + min(square / mean**2 - 1, WILDEST_SCV))

    @property
    def keeps_batches_whole(self) -> bool:
        """Whether jobs arrive in batches, and one decision sends a whole batch to one server."""
        return self.batch is not None and not self.split

    @property
    def is_poisson(self) -> bool:
        """Whether single jobs arrive as a Poisson process of a constant rate."""
        return isinstance(self.gaps, Exponential) and self.mean_batch == 1 and not self.varies

    @property
    def varies(self) -> bool:
        """Whether the rate varies with time, by a profile or in bursts."""
        return self.profile is not None or self.bursts is not None

    @property
    def peak(self) -> float:
        """The highest rate, as a multiple of the mean."""
        return math.prod((each.peak for each in (self.profile, self.bursts) if each), start=1.0)


class Deadline(Table):
    """A cost that a job pays if its wait or its sojourn time reaches a limit.

    Give either `wait` or `sojourn`.

    Attributes:
        wait: The limit on the time until first service.
        sojourn: The limit on the time until departure.
        cost: What a miss costs: a number, or a distribution that each job draws from on arrival.
            The job is still served.
        from_trace: Whether a trace's job brings its own limit. A deadline column sets this.

    Example:
        >>> from dispatch_env import Deadline, Exponential, JobClass
        >>> urgent = JobClass(size=Exponential(), deadlines=[Deadline(wait=4, cost=10)])
        >>> urgent.deadlines[0].limit
        4.0
    """

    wait: Positive | None = None
    sojourn: Positive | None = None
    cost: Amount = 1.0
    from_trace: StrictBool = False

    @model_validator(mode="after")
    def _check_limit(self) -> Self:
        if (self.wait is None) == (self.sojourn is None):
            raise ValueError("give exactly one of wait and sojourn, such as wait = 4.0.")
        return self

    @property
    def limit(self) -> float:
        """The limit, whichever time it applies to."""
        return self.wait or self.sojourn or math.inf


def _holding_form(value: object) -> str:
    return "<word>" if isinstance(value, str) else form_of(value).replace("<list>", "<number>")


class JobClass(Table):
    """One class of jobs: how large they are, and what their time in the farm costs.

    W is a job's wait until its service first begins. T is its sojourn time, from its arrival to its
    departure. With the default costs a job pays T, so the cost per job is the mean sojourn time.

    Attributes:
        name: What a trace's class column calls it.
        share: The class's share of the arrivals, relative to the other classes' shares.
        size: The work that a job brings. It takes size / speed to serve.
        holding_cost: The cost per unit of T: a number, a distribution that each job draws from, or
            "slowdown" for 1 / size.
        wait_cost: The cost per unit of W.
        squared_wait_cost: The cost per unit of W².
        squared_sojourn_cost: The cost per unit of T².
        deadlines: Any number of deadlines. Each that is missed is paid.
        blocking_cost: What a job costs that is sent to a server at its capacity, and so is lost.
        estimate_factor: A job's estimate is its size times this: a number, or a distribution that
            each job draws from. An `scv` of 0 stands for the mean. The default is no estimates.

    Example:
        >>> from dispatch_env import Exponential, JobClass
        >>> job = JobClass(name="interactive", size=Exponential(mean=0.5), holding_cost=10)
        >>> job.size.moment(1), job.has_time_costs
        (0.5, False)
    """

    name: str | None = None
    share: Positive = 1.0
    size: AnyDistribution
    holding_cost: Annotated[
        AsNumber | AsDistribution | Annotated[Literal["slowdown"], Tag("<word>")],
        Discriminator(_holding_form),
    ] = 1.0
    wait_cost: NonNegative = 0.0
    squared_wait_cost: NonNegative = 0.0
    squared_sojourn_cost: NonNegative = 0.0
    deadlines: tuple[Deadline, ...] = ()
    blocking_cost: NonNegative = 1.0
    estimate_factor: Amount | None = None

    @field_validator("holding_cost", mode="before")
    @classmethod
    def _respell(cls, cost: object) -> object:
        return respelled(cost, ["slowdown"]) if isinstance(cost, str) else cost

    @field_validator("size")
    @classmethod
    def _check_size(cls, size: Distribution) -> Distribution:
        if size.partial_moment(0, 0.0) > 0:
            raise ValueError("a job of size 0 is no job. Make every size positive.")
        return _check_mean(size)

    @field_validator("estimate_factor", mode="before")
    @classmethod
    def _without_spread(cls, factor: object) -> object:
        """Let a sweep over the estimates' error begin at none."""
        if isinstance(factor, Mapping) and factor.keys() - {"mean"} == {"dist", "scv"}:
            return factor.get("mean", 1.0) if factor["scv"] == 0 else factor
        return factor

    @field_validator("estimate_factor")
    @classmethod
    def _check_factor(cls, factor: float | Distribution | None) -> float | Distribution | None:
        if factor is not None and distribution_of(factor).partial_moment(0, 0.0) > 0:
            raise ValueError("an estimate of 0 would promise no job. Make every factor positive.")
        return factor

    @property
    def holding_cost_power_law(self) -> tuple[float, int]:
        """The pair (c, n) such that a job of size x has a mean holding cost of c·xⁿ.

        It is (1, −1) for "slowdown". Any other holding cost does not depend on the size, so n is 0.
        """
        cost = self.holding_cost
        return (1.0, -1) if isinstance(cost, str) else (mean_of(cost), 0)

    @property
    def has_squared_costs(self) -> bool:
        """Whether a job pays for the square of its wait or of its sojourn time."""
        return bool(self.squared_wait_cost or self.squared_sojourn_cost)

    @property
    def has_delay_costs(self) -> bool:
        """Whether a job pays for its wait, or for the square of its wait or of its sojourn time."""
        return bool(self.wait_cost or self.has_squared_costs)

    @property
    def has_time_costs(self) -> bool:
        """Whether a job has any delay cost or deadline, besides its holding cost."""
        return bool(self.has_delay_costs or self.deadlines)

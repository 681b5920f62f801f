"""The scenario and its tables, as frozen, validated objects."""

import math
from collections.abc import Mapping
from typing import Annotated, Literal, Self

from pydantic import Discriminator, Field, Tag, field_validator, model_validator

from dispatch_env.errors import finite_number
from dispatch_env.scenario.distributions import AnyDistribution, Distribution, Exponential
from dispatch_env.scenario.table import Count, NonNegative, Positive, Table

MAX_SERVERS = 1_000_000


def tidy(load: float) -> float:
    """Drop a computed load's rounding error, so that a load of 1 never passes for less."""
    return float(f"{load:.13g}")


def _check_mean(distribution: Distribution) -> None:
    if not 0 < distribution.moment(1) < math.inf:
        raise ValueError("the mean must be finite and above 0. Choose other parameters.")


class Arrivals(Table):
    """When jobs arrive. Give either `load` or `rate`.

    Attributes:
        load: Offered work divided by the farm's total speed.
        rate: Arrivals per unit time.
        gaps: The shape of the time between arrivals. `load` or `rate` sets its mean.
    """

    load: Positive | None = None
    rate: Positive | None = None
    gaps: AnyDistribution = Exponential()

    @field_validator("gaps")
    @classmethod
    def _check_gaps(cls, gaps: Distribution) -> Distribution:
        _check_mean(gaps)
        return gaps

    @model_validator(mode="after")
    def _check_intensity(self) -> Self:
        if (self.load is None) == (self.rate is None):
            raise ValueError("give exactly one of load and rate, such as load = 0.7.")
        return self


class Deadline(Table):
    """A cost that a job pays when its wait, or its sojourn, reaches a limit.

    Attributes:
        wait: The limit on the time until first service.
        sojourn: The limit on the time until departure.
        cost: What a miss costs. The job is still served.
    """

    wait: Positive | None = None
    sojourn: Positive | None = None
    cost: NonNegative = 1.0

    @model_validator(mode="after")
    def _check_limit(self) -> Self:
        if (self.wait is None) == (self.sojourn is None):
            raise ValueError("give exactly one of wait and sojourn, such as wait = 4.0.")
        return self

    @property
    def limit(self) -> float:
        """The limit, whichever time it applies to."""
        return self.wait or self.sojourn or math.inf


def _holding_kind(value: object) -> str:
    if isinstance(value, Mapping | Distribution):
        return "<distribution>"
    return "<word>" if isinstance(value, str) else "<number>"


class JobClass(Table):
    """One class of jobs.

    Attributes:
        share: The class's share of the arrivals, relative to the other classes' shares.
        size: The work that a job brings. It takes size / speed to serve.
        holding_cost: The cost per unit time in the system: a number, a distribution that each job
            draws from, or "slowdown" for 1 / size.
        deadlines: Any number of deadlines. Each that is missed is paid.
    """

    share: Positive = 1.0
    size: AnyDistribution
    holding_cost: Annotated[
        Annotated[NonNegative, Tag("<number>")]
        | Annotated[AnyDistribution, Tag("<distribution>")]
        | Annotated[Literal["slowdown"], Tag("<word>")],
        Discriminator(_holding_kind),
    ] = 1.0
    deadlines: tuple[Deadline, ...] = ()

    @field_validator("size")
    @classmethod
    def _check_size(cls, size: Distribution) -> Distribution:
        if size.partial_moment(0, 0.0) > 0:
            raise ValueError("a job of size 0 is no job. Make every size positive.")
        _check_mean(size)
        return size

    @property
    def _mean_holding_cost(self) -> tuple[float, int]:
        """The c and the n for which a job of size x has the mean holding cost c·xⁿ."""
        cost = self.holding_cost
        if isinstance(cost, Distribution):
            return cost.moment(1), 0
        return (1.0, -1) if cost == "slowdown" else (cost, 0)


class Server(Table):
    """One kind of server, and how many of it there are.

    Attributes:
        count: The number of such servers.
        speed: Work served per unit time.
        discipline: The order of service.
        setup: The time that a switched-off server takes to wake.
        power: "instant-off" switches off whenever it is empty; "never-off" is always on.
        running_cost: The cost per unit time while on, setup included.
    """

    count: Count = 1
    speed: Positive = 1.0
    discipline: Literal["fcfs"] = "fcfs"
    setup: NonNegative = 0.0
    power: Literal["instant-off", "never-off"] = "instant-off"
    running_cost: NonNegative = 0.0


class Dispatcher(Table):
    """What the dispatcher knows.

    Attributes:
        sees: "sizes" shows it every backlog and the arriving job's size.
    """

    sees: Literal["sizes"] = "sizes"


class Scenario(Table):
    """A dispatching problem: arrivals, job classes and servers.

    Servers are numbered from 0 in the order of `servers`, and classes in the order of `jobs`.
    """

    description: str = ""
    arrivals: Arrivals
    jobs: tuple[JobClass, ...] = Field(min_length=1)
    servers: tuple[Server, ...] = Field(min_length=1)
    dispatcher: Dispatcher = Dispatcher()

    @model_validator(mode="after")
    def _check_totals(self) -> Self:
        if self.num_servers > MAX_SERVERS:
            raise ValueError(
                f"{self.num_servers:,} servers are too many. Use at most {MAX_SERVERS:,}."
            )
        if not (0 < self.arrival_rate < math.inf and 0 < self.load < math.inf):
            raise ValueError("the sizes, speeds and load overflow. Choose units nearer to 1.")
        return self

    @property
    def num_servers(self) -> int:
        """The number of servers."""
        return sum(server.count for server in self.servers)

    @property
    def total_speed(self) -> float:
        """The sum of all servers' speeds."""
        return sum(server.count * server.speed for server in self.servers)

    @property
    def class_shares(self) -> tuple[float, ...]:
        """The probability of each job class."""
        total = sum(job.share for job in self.jobs)
        return tuple(job.share / total for job in self.jobs)

    def size_moment(self, order: int) -> float:
        """Return E[X^order] for the size X of a job of any class."""
        classes = zip(self.class_shares, self.jobs, strict=True)
        return sum(share * job.size.moment(order) for share, job in classes)

    @property
    def mean_size(self) -> float:
        """The mean size of a job of any class."""
        return self.size_moment(1)

    @property
    def arrival_rate(self) -> float:
        """Jobs per unit time."""
        return self.arrivals.rate or self.load * self.total_speed / self.mean_size

    @property
    def load(self) -> float:
        """Offered work divided by total speed. At 1 or more, no policy is stable."""
        return self.arrivals.load or tidy(self.arrival_rate * self.mean_size / self.total_speed)

    def at_load(self, load: float) -> "Scenario":
        """Return the same scenario with its arrivals sped up or slowed down to `load`."""
        arrivals = Arrivals(load=finite_number("load", load), gaps=self.arrivals.gaps)
        return self.model_copy(update={"arrivals": arrivals})

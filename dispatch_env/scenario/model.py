"""`Scenario`: a whole dispatching problem, as a validated object that cannot be changed."""

import math
from typing import Self

from pydantic import Field, ValidationInfo, field_validator, model_validator

from dispatch_env.common import limits
from dispatch_env.errors import InputError, finite_number
from dispatch_env.scenario.amounts import mean_of
from dispatch_env.scenario.autoscaling import Autoscaling
from dispatch_env.scenario.dispatcher import Dispatcher
from dispatch_env.scenario.display import scenario_html
from dispatch_env.scenario.jobs import Arrivals, JobClass
from dispatch_env.scenario.querying import speed_classes
from dispatch_env.scenario.servers import Server
from dispatch_env.scenario.table import Table, once

_INTERVALS_PER_SETUP, _SERVICES_PER_INTERVAL = 6, 5


def tidy(load: float) -> float:
    """Round a computed load to 13 digits, so that a load of 1 never passes for less."""
    return float(f"{load:.13g}")


def _check_count(count: int, things: str, most: int) -> None:
    if count > most:
        raise ValueError(f"{count:,} {things} are too many. Use at most {most:,}.")


class Scenario(Table):
    """A dispatching problem: the arrivals, the classes of jobs, the servers and the dispatcher.

    A scenario cannot be changed once it is made. `load_scenario` reads one from a name, a file or a
    dict, and every function that takes a scenario takes those too.

    Attributes:
        description: A line that says what the scenario is.
        arrivals: When jobs arrive.
        jobs: The classes of jobs, which are numbered from 0 in this order.
        servers: The kinds of server, each with its count. Servers are numbered from 0 in this
            order.
        dispatcher: What the dispatcher can observe. By default, it sees all sizes and backlogs.
        autoscaler: When the managed servers are scaled, if not at the default `scaling_interval`.

    Example:
        >>> from dispatch_env import Arrivals, Exponential, JobClass, Scenario, Server
        >>> scenario = Scenario(
        ...     arrivals=Arrivals(load=0.5),
        ...     jobs=[JobClass(size=Exponential(mean=1))],
        ...     servers=[Server(speed=2), Server(count=2, speed=1)],
        ... )
        >>> scenario.num_servers, scenario.total_speed, scenario.arrival_rate
        (3, 4.0, 2.0)
    """

    description: str = ""
    arrivals: Arrivals
    jobs: tuple[JobClass, ...] = Field(min_length=1)
    servers: tuple[Server, ...] = Field(min_length=1)
    dispatcher: Dispatcher = Dispatcher()
    autoscaler: Autoscaling | None = None

    @field_validator("jobs", "servers", mode="before")
    @classmethod
    def _count_tables(cls, tables: object, field: ValidationInfo) -> object:
        """Refuse too many before any of them is read."""
        most = limits.JOB_CLASSES if field.field_name == "jobs" else limits.SERVERS
        if isinstance(tables, list | tuple):
            _check_count(len(tables), "tables", most)
        return tables

    @model_validator(mode="after")
    def _check_totals(self) -> Self:
        _check_count(self.num_servers, "servers", limits.SERVERS)
        _check_count(sum(len(job.deadlines) for job in self.jobs), "deadlines", limits.DEADLINES)
        pairs = len(self.servers) * len(self.jobs)
        _check_count(pairs, "pairs of a server table and a job class", limits.SERVER_CLASS_PAIRS)
        names = [job.name for job in self.jobs if job.name is not None]
        if len(set(names)) < len(names):
            raise ValueError("two [[jobs]] tables have the same name. Give each its own.")
        for index, kind in enumerate(self.servers):
            if isinstance(kind.size_factor, tuple) and len(kind.size_factor) != len(self.jobs):
                raise ValueError(
                    f"servers[{index}].size_factor has {len(kind.size_factor)} entries for "
                    f"{len(self.jobs)} job classes. Give one for each class, or one for all."
                )
        if self.dedicated_rate and self.arrival_rate <= 1e-12 * self.dedicated_rate:
            raise ValueError(
                "the dedicated streams alone make a load of "
                f"{self.dedicated_rate * self.mean_size / self.total_speed:.4g}, which leaves no "
                "jobs to dispatch. Raise the load, which includes them, or give a rate instead."
            )
        if not (0 < self.arrival_rate < math.inf and 0 < self.load < math.inf):
            raise ValueError("the sizes, speeds and load overflow. Choose units nearer to 1.")
        if self.dispatcher.query is not None:
            try:
                self.dispatcher.query.as_mixture(speed_classes(self.servers))
            except InputError as error:
                raise ValueError(f"dispatcher.query: {error}") from None
        return self

    @model_validator(mode="after")
    def _check_managed_servers(self) -> Self:
        if self.autoscaler is not None and not self.num_managed:
            raise ValueError(
                '[autoscaler] has no servers to scale. Give some servers power = "managed", or '
                "remove the table."
            )
        if self.num_managed and self.dedicated_rate:
            raise ValueError(
                "dedicated streams bypass the dispatcher, and so cannot follow an autoscaler. "
                'Remove dedicated_rate, or power = "managed".'
            )
        if self.num_managed and self.dispatcher.query is not None:
            raise ValueError(
                "dispatcher.query is drawn from all servers, and managed ones may be off. Remove "
                "it, and use a policy such as jsq:d=2, which asks those that may take jobs."
            )
        return self

    @property
    @once
    def num_servers(self) -> int:
        """The number of servers."""
        return sum(server.count for server in self.servers)

    @property
    @once
    def num_managed(self) -> int:
        """The number of servers that an autoscaler switches on and off."""
        return sum(server.count for server in self.servers if server.power == "managed")

    @property
    @once
    def scaling_interval(self) -> float:
        """The time between an autoscaler's decisions.

        Without an `[autoscaler]` table it is a sixth of the longest setup of a managed server, or
        five mean service times if none has a setup.
        """
        if self.autoscaler is not None:
            return self.autoscaler.interval
        setups = (mean_of(kind.setup) for kind in self.servers if kind.power == "managed")
        service = self.mean_size * self.num_cores / self.total_speed
        return max(setups, default=0.0) / _INTERVALS_PER_SETUP or _SERVICES_PER_INTERVAL * service

    @property
    @once
    def num_cores(self) -> int:
        """The number of cores in all servers together."""
        return sum(server.count * server.cores for server in self.servers)

    @property
    @once
    def total_speed(self) -> float:
        """The work that the farm can serve per unit time: the sum of the effective speeds."""
        return sum(server.count * self.effective_speed(server) for server in self.servers)

    def effective_speed(self, server: Server) -> float:
        """Return the work that one server can serve per unit time, in the long run.

        That is its speed times its cores, reduced for the time that it is broken down, and adjusted
        for its size factors under this scenario's mix of jobs.

        Args:
            server: One of the scenario's `servers`. Its `count` is ignored.
        """
        speed = server.speed * (sum(server.core_speeds) or server.cores) * server.availability
        if server.size_factor == 1:
            return speed
        classes = enumerate(zip(self.class_shares, self.jobs, strict=True))
        factor = server.size_factor_for
        work = sum(p * job.size.moment(1) * mean_of(factor(c)) for c, (p, job) in classes)
        return speed * self.mean_size / work

    @property
    def each_server(self) -> list[Server]:
        """A list with one `Server` for each server, so that item i describes server i.

        `servers` has one item for each kind of server instead. The items here are in their
        `canonical` form, so two of them are equal if those servers behave alike.
        """
        return [each for kind in self.servers for each in [kind.canonical] * kind.count]

    @property
    @once
    def class_shares(self) -> tuple[float, ...]:
        """The probability of each job class."""
        total = sum(job.share for job in self.jobs)
        return tuple(job.share / total for job in self.jobs)

    def size_moment(self, order: int) -> float:
        """Return E[X^order] for the size X of a job of any class.

        Args:
            order: A whole number from −1 to 3.
        """
        classes = zip(self.class_shares, self.jobs, strict=True)
        return sum(share * job.size.moment(order) for share, job in classes)

    @property
    @once
    def mean_size(self) -> float:
        """The mean size of a job of any class."""
        return self.size_moment(1)

    @property
    @once
    def arrival_rate(self) -> float:
        """The mean number of jobs that reach the dispatcher per unit time."""
        if self.arrivals.rate:
            return self.arrivals.rate * self.arrivals.mean_batch
        return self.load * self.total_speed / self.mean_size - self.dedicated_rate

    @property
    @once
    def dedicated_rate(self) -> float:
        """The mean number of jobs per unit time that go straight to a server, over all servers."""
        return sum(server.count * server.dedicated_rate for server in self.servers)

    @property
    @once
    def load(self) -> float:
        """The work that arrives per unit time, dedicated jobs included, over `total_speed`."""
        if self.arrivals.load:
            return self.arrivals.load
        return tidy((self.arrival_rate + self.dedicated_rate) * self.mean_size / self.total_speed)

    @property
    @once
    def can_shed_work(self) -> bool:
        """Whether some policy may keep the queues stable even at a load of 1 or more.

        That is so if a server has a capacity, and so can lose jobs. It is also so if size factors
        differ from job to job, since a policy can then send each job where it is smaller.
        """
        return any(
            kind.capacity is not None or not isinstance(kind.size_factor, float)
            for kind in self.servers
        )

    @property
    def sees_sizes(self) -> bool:
        """Whether the dispatcher sees job sizes and backlogs, be they true or estimated."""
        return self.dispatcher.sees in ("sizes", "estimates")

    @property
    def sees_estimates(self) -> bool:
        """Whether the sizes and backlogs that the dispatcher sees are estimates."""
        return self.dispatcher.sees == "estimates"

    @property
    def sees_queues(self) -> bool:
        """Whether the dispatcher sees at least how many jobs a server has."""
        return self.dispatcher.sees != "nothing"

    @property
    def sees_breakdowns(self) -> bool:
        """Whether the dispatcher sees which servers are down."""
        return self.sees_queues or self.dispatcher.sees_breakdowns

    @property
    def num_choices(self) -> int:
        """The number of servers that the dispatcher chooses among: all, or the d of its query."""
        return self.num_servers if self.dispatcher.query is None else self.dispatcher.query.d

    @property
    def _has_own_deadlines(self) -> bool:
        return any(deadline.from_trace for job in self.jobs for deadline in job.deadlines)

    @property
    @once
    def has_breakdowns(self) -> bool:
        """Whether any server ever breaks down."""
        return any(kind.breakdowns for kind in self.servers)

    @property
    def sees_holding_costs(self) -> bool:
        """Whether the dispatcher sees the jobs' holding costs.

        A dispatcher that sees only counts does too, unless a holding cost is "slowdown", which
        would give the job's size away.
        """
        are_sizeless = all(job.holding_cost != "slowdown" for job in self.jobs)
        return self.sees_sizes or (self.sees_queues and are_sizeless)

    def _repr_html_(self) -> str:
        servers = f"{self.num_servers:,} server{'s' * (self.num_servers > 1)}"
        return scenario_html(self, f"{servers} at load {self.load:.3g}")

    def at_load(self, load: float) -> "Scenario":
        """Return the same scenario with all its arrivals sped up or slowed down.

        Args:
            load: The new load, above 0.
        """
        changes = {"load": finite_number("load", load), "rate": None}
        arrivals = self.arrivals.model_copy(update=changes)
        servers = tuple(
            kind.model_copy(update={"dedicated_rate": kind.dedicated_rate * load / self.load})
            for kind in self.servers
        )
        return self.model_copy(update={"arrivals": arrivals, "servers": servers})

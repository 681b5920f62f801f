"""The `[[servers]]` tables of a scenario."""

from typing import Annotated, Literal, Self

from pydantic import Discriminator, Field, Tag, model_validator

from dispatch_env.common import limits
from dispatch_env.scenario.amounts import (
    Amount,
    AsDistribution,
    AsNumber,
    distribution_of,
    form_of,
    mean_of,
    scv_of,
)
from dispatch_env.scenario.distributions import Distribution
from dispatch_env.scenario.table import Count, NonNegative, Positive, Table, once

DisciplineName = Literal["fcfs", "lcfs", "ps", "spt", "srpt", "sptp"]
BY_SIZE = ("spt", "srpt", "sptp")  # the disciplines that rank jobs by their sizes


class Breakdowns(Table):
    """The periods for which a server works and is broken down, in turn.

    A server is up at time 0, and fails whether or not it is busy. While it is down, it serves
    nothing.

    Attributes:
        up: How long it works before it fails: a number or a distribution.
        down: How long the repair takes. Work then goes on where it stopped.

    Example:
        >>> from dispatch_env import Breakdowns, Exponential
        >>> Breakdowns(up=Exponential(mean=90), down=10).availability
        0.9
    """

    up: Amount
    down: Amount

    @model_validator(mode="after")
    def _check_periods(self) -> Self:
        if distribution_of(self.up).partial_moment(0, 0.0) > 0:
            raise ValueError("an up period of 0 is no period. Make each one positive.")
        if not mean_of(self.down):
            raise ValueError("the down periods are all 0. Make them longer, or remove breakdowns.")
        return self

    @property
    def availability(self) -> float:
        """The share of the time for which the server is up."""
        return mean_of(self.up) / self._cycle

    @property
    def _cycle(self) -> float:
        return mean_of(self.up) + mean_of(self.down)

    @property
    def _variance_rate(self) -> float:
        """The variance in the work that is done over a long time, for each unit of that work."""
        lost = mean_of(self.down) / self._cycle
        return mean_of(self.up) * lost**2 * (scv_of(self.up) + scv_of(self.down))


class Server(Table):
    """One kind of server, and how many servers of that kind there are.

    Each server has a queue of its own. Its backlog, U, is the time that it needs to finish its
    setup and the jobs that it has.

    Attributes:
        count: The number of such servers.
        speed: Work served per unit time, by each core.
        cores: How many jobs it can serve at full speed at once. They share one queue.
        discipline: The order of service. "fcfs" is first come, first served; "lcfs" is last come,
            first served; "ps" is processor sharing; "spt" is shortest processing time first; "srpt"
            is shortest remaining processing time first; and "sptp" serves the least product of
            those two times first. "lcfs", "srpt" and "sptp" preempt.
        capacity: The most jobs that it holds, those in service included. The default is no limit.
        size_factor: How many times its size a job is here: a number, a distribution that each job
            draws from at each server, or a list with one of those for each class.
        dedicated_rate: The rate of a Poisson stream that each such server gets directly. Its jobs
            are drawn from the same classes as the dispatcher's.
        setup: The time that a switched-off server takes to wake: a number or a distribution.
        power: "instant-off" switches off when it is empty; "never-off" is always on; and "managed"
            is switched on and off by an autoscaler.
        idle_timeout: How long an empty server stays on before it switches off.
        running_cost: The cost per unit time while on, setup included.
        idle_cost: The cost per unit time while on but empty, if that is not `running_cost`.
        switch_cost: The cost of each switching on, with the switching off that follows.
        backlog_cost: The cost per unit time of U.
        squared_backlog_cost: The cost per unit time of U².
        breakdowns: Its up and down periods. The default is never to fail.
        off_cost: The cost per unit time while off.
        ranks_by: Whether "spt", "srpt" and "sptp" go by the jobs' "sizes" or their "estimates". A
            job that has outrun its estimate counts as having nothing left, and so is not preempted.

    Example:
        >>> from dispatch_env import Server
        >>> server = Server(count=4, speed=2, discipline="srpt", setup=1.5, running_cost=1)
        >>> server.power, server.busy_cost_rate
        ('instant-off', 1.0)
    """

    count: Count = 1
    speed: Positive = 1.0
    cores: Annotated[Count, Field(le=limits.CORES)] = 1
    discipline: DisciplineName = "fcfs"
    capacity: Annotated[Count, Field(le=limits.CAPACITY)] | None = None
    size_factor: Annotated[
        AsNumber | AsDistribution | Annotated[tuple[Amount, ...], Tag("<list>")],
        Discriminator(form_of),
    ] = 1.0
    dedicated_rate: NonNegative = 0.0
    setup: Amount = 0.0
    power: Literal["instant-off", "never-off", "managed"] = "instant-off"
    idle_timeout: NonNegative = 0.0
    running_cost: NonNegative = 0.0
    idle_cost: NonNegative | None = None
    switch_cost: NonNegative = 0.0
    backlog_cost: NonNegative = 0.0
    squared_backlog_cost: NonNegative = 0.0
    breakdowns: Breakdowns | None = None
    off_cost: NonNegative = 0.0
    ranks_by: Literal["sizes", "estimates"] = "sizes"

    @model_validator(mode="after")
    def _check_combination(self) -> Self:
        if self.capacity is not None and self.capacity < self.cores:
            raise ValueError(
                f"a capacity of {self.capacity} would leave some of the {self.cores} cores unused. "
                f"It counts the jobs in service too, so make it at least {self.cores}."
            )
        if self.ranks_by != "sizes" and self.discipline not in BY_SIZE:
            raise ValueError(
                f"{self.discipline.upper()} does not rank jobs by size, so ranks_by has no effect. "
                'Remove it, or set discipline to "spt", "srpt" or "sptp".'
            )
        if self.idle_timeout and self.power != "instant-off":
            raise ValueError(f"a {self.power} server has no idle_timeout. Remove one of the two.")
        if self.breakdowns and self.power == "managed":
            raise ValueError(
                "a managed server cannot break down, since an autoscaler has no way to replace it. "
                'Remove breakdowns, or give these servers power = "never-off".'
            )
        waits_on = self.idle_timeout or self.power == "managed"
        least_on = min(self.running_cost, self.idle_cost_rate) if waits_on else self.running_cost
        if self.off_cost > least_on and self.power != "never-off":
            raise ValueError(
                f"the server would cost more off ({self.off_cost:g}) than on ({least_on:g}). Lower "
                "off_cost, or raise running_cost and idle_cost, which are the whole cost while on."
            )
        if (self.cores > 1 or self.breakdowns) and (self.backlog_cost or self.squared_backlog_cost):
            raise ValueError(
                "costs on the backlog are defined for one core that never breaks down, where it "
                "falls at a steady rate. Use holding_cost instead."
            )
        factors = self.size_factor if isinstance(self.size_factor, tuple) else [self.size_factor]
        if any(distribution_of(factor).partial_moment(0, 0.0) > 0 for factor in factors):
            raise ValueError("a size_factor of 0 would make a job no job. Make each one positive.")
        return self

    def size_factor_for(self, job_class: int) -> float | Distribution:
        """Return the number or distribution by which this server multiplies the sizes of a class.

        Args:
            job_class: The number of the class, from 0.
        """
        factor = self.size_factor
        return factor[job_class] if isinstance(factor, tuple) else factor

    @property
    def availability(self) -> float:
        """The share of the time for which the server is not broken down."""
        return 1.0 if self.breakdowns is None else self.breakdowns.availability

    @property
    def idle_cost_rate(self) -> float:
        """The cost per unit time while the server is on but empty."""
        return self.running_cost if self.idle_cost is None else self.idle_cost

    @property
    def standing_cost_rate(self) -> float:
        """The cost per unit time that no policy can avoid: while off, or idle if never off."""
        return self.idle_cost_rate if self.power == "never-off" else self.off_cost

    @property
    def busy_cost_rate(self) -> float:
        """The cost per unit time that jobs add: to being off, or idle if they cannot wake it."""
        is_woken = self.power == "instant-off"
        return self.running_cost - (self.off_cost if is_woken else self.idle_cost_rate)

    @property
    def core_speeds(self) -> tuple[float, ...]:
        """The speeds of the cores as multiples of `speed`, fastest first, if the cores differ.

        It is empty for any server of a scenario file, whose cores are all alike. Only a reference
        system, which pools a farm's servers into one, has cores that differ.
        """
        return ()

    @property
    @once
    def canonical(self) -> Self:
        """This server in a standard form, so that servers which behave alike compare equal.

        Its `count` is 1, and each setting that has no effect, such as the setup of a server that is
        never off, has a fixed value.
        """
        changes: dict[str, object] = {"count": 1, "idle_cost": self.idle_cost_rate}
        if self.power == "never-off":
            changes |= {"setup": 0.0, "switch_cost": 0.0, "off_cost": 0.0}
            if not self.idle_cost_rate:  # it might as well switch off, since waking is free
                changes["power"] = "instant-off"
        elif self.power == "instant-off" and not self.idle_timeout:
            changes["idle_cost"] = self.off_cost
        if not mean_of(self.setup):
            changes["setup"] = 0.0
        return self.model_copy(update=changes)

"""The mean field of a class-and-idleness policy with any querying rule, after Gardner et al.

In a large farm, servers are independent, and one of class i is busy with probability ρᵢ. The
fastest idle server of a mix d is then of class j with probability (1 − ρⱼ^dⱼ) Π ρᵢ^dᵢ, over the
faster classes i. That gives the jobs that reach each class's idle and busy servers, and so ρ again.
While it is busy, a server is an M/G/1 queue with the busy arrival rate.
"""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from dispatch_baselines.power_of_d.mixes import Assignment, Cid, QueryLike, Situations, given_policy
from dispatch_env import NotApplicableError, Scenario
from dispatch_env.engine.api import Array
from dispatch_env.scenario.amounts import mean_of
from dispatch_env.scenario.distributions import Floats
from dispatch_env.scenario.loading import ScenarioLike, load_scenario
from dispatch_env.scenario.querying import SpeedClass, speed_classes

_FOREVER = 1e7  # in service times
_UNUSED = 1e-11


@dataclass(frozen=True, kw_only=True)
class MeanField:
    """A policy's steady state as the farm grows without bound. `mean_field` returns one.

    Each tuple has an entry for each speed class, which is a set of servers of one speed.

    Attributes:
        mean_sojourn: E[T], which is infinite if the policy is not stable.
        stable: Whether every class keeps up with its jobs.
        utilisations: ρ, the share of the time for which a server is busy.
        loads: The work that a class is sent, as a share of what it can serve. Up to 1, that is ρ.
        idle_rates: The arrival rate at an idle server.
        busy_rates: The arrival rate at a busy server.
        shares: The share of all jobs that each class gets.
        sojourns: Their mean sojourn time there.
        notes: Which classes are overloaded, and where the theory is approximate.

    Example:
        >>> from dispatch_baselines import mean_field
        >>> state = mean_field("fast-and-slow", {"d": 2, "rule": "speed"})
        >>> state.stable, [round(share, 2) for share in state.shares]
        (True, [0.66, 0.34])
    """

    mean_sojourn: float
    stable: bool
    utilisations: tuple[float, ...]
    loads: tuple[float, ...]
    idle_rates: tuple[float, ...]
    busy_rates: tuple[float, ...]
    shares: tuple[float, ...]
    sojourns: tuple[float, ...]
    notes: tuple[str, ...]


@dataclass(frozen=True)
class LargeFarm:
    """What the theory needs to know about a farm.

    Attributes:
        classes: The speed classes.
        arrival_rate: For the whole farm.
        mean_size: Of a job.
        factors: For each class, the κ in its mean sojourn time E[S](1 + κρ/(1 − ρ)) as an M/G/1
            queue: E[S²]/2E[S]² under FCFS, and 1 under PS and LCFS.
    """

    classes: tuple[SpeedClass, ...]
    arrival_rate: float
    mean_size: float
    factors: tuple[float, ...]

    @classmethod
    def of(cls, scenario: Scenario) -> Self:
        """Return a scenario's `LargeFarm`, or raise `NotApplicableError` if it has none."""
        disciplines: dict[float, str] = {}
        for kind in (table.canonical for table in scenario.servers):
            first = disciplines.setdefault(kind.speed, kind.discipline)
            uncovered = {
                kind.discipline.upper(): kind.discipline not in ("fcfs", "ps", "lcfs"),
                "two disciplines at one speed": kind.discipline != first,
                "several cores": kind.cores > 1,
                "a capacity": kind.capacity,
                "setups": mean_of(kind.setup),
                "size factors": kind.size_factor != 1,
                "dedicated streams": kind.dedicated_rate,
                "breakdowns": kind.breakdowns,
            }
            for feature in filter(uncovered.get, uncovered):
                raise NotApplicableError(
                    f"the mean-field theory does not cover {feature}. Simulate a policy whose "
                    "settings are all given, such as sed:d=2 or cid:d=2,alpha=fastest."
                )
        fcfs = scenario.size_moment(2) / (2 * scenario.mean_size**2)
        factors = tuple(fcfs if each == "fcfs" else 1.0 for each in disciplines.values())
        classes = tuple(speed_classes(scenario.servers))
        return cls(classes, scenario.arrival_rate, scenario.mean_size, factors)

    @property
    def service_times(self) -> Floats:
        """E[S], for each class."""
        return np.array([self.mean_size / each.speed for each in self.classes])

    @property
    def full_rates(self) -> Floats:
        """The arrival rate at a server of each class, if that class got all the jobs."""
        return np.array([self.arrival_rate / each.size for each in self.classes])

    def loads(self, shares: Array) -> Array:
        """Return the load of each class, from its share of the jobs."""
        return np.asarray(shares * self.full_rates * self.service_times)


def shares_of(situations: Situations, chances: Array, table: Array, busy: Array) -> Array:
    """Return the shares of all jobs that reach idle servers of each class, and busy ones.

    `busy` is ρ. The last three arguments may have a leading axis, to work out many at once.
    """
    all_busy = busy[..., None, :] ** situations.mixes
    faster_busy = np.where(situations.is_faster, all_busy[..., None, :], 1).prod(axis=-1)
    some_idle = np.concatenate([1 - all_busy, np.ones_like(all_busy[..., :1])], axis=-1)
    sent = ((chances[..., None] * faster_busy * some_idle)[..., None] * table).sum(axis=-3)
    return np.array([sent.diagonal(0, -2, -1), (sent * situations.is_faster).sum(axis=-2)])


def analyse(farm: LargeFarm, policy: Cid) -> MeanField:
    """Return the steady state that the farm reaches from empty."""
    from scipy.integrate import solve_ivp  # slow to import

    def shares_at(loads: Floats) -> Array:
        return shares_of(policy.situations, policy.chances, policy.table, np.clip(loads, 0, 1))

    def drift(_: float, loads: Floats) -> Floats:
        return np.asarray(farm.loads(shares_at(loads).sum(axis=0)) - loads)

    empty = np.zeros(len(farm.classes))
    loads = solve_ivp(drift, (0, _FOREVER), empty, "LSODA", rtol=1e-11, atol=1e-14).y[:, -1]
    loads = np.where(loads > _UNUSED, loads, 0.0)
    (to_idle, to_busy), busy, keeps_up = shares_at(loads), np.minimum(loads, 1), loads < 1 - 1e-9
    with np.errstate(divide="ignore", invalid="ignore"):
        idle_rates = np.where(keeps_up, farm.full_rates * to_idle / (1 - busy), math.nan)
        busy_rates = np.where(busy > 0, farm.full_rates * to_busy / busy, 0.0)
        waits = np.where(to_busy * busy > 0, np.multiply(farm.factors, to_busy / to_idle), 0.0)
    sojourns = np.where(keeps_up, farm.service_times * (1 + waits), math.inf)
    shares = to_idle + to_busy
    return MeanField(
        mean_sojourn=float(shares @ sojourns),
        stable=bool(keeps_up.all()),
        utilisations=tuple(busy.tolist()),
        loads=tuple(loads.tolist()),
        idle_rates=tuple(idle_rates.tolist()),
        busy_rates=tuple(busy_rates.tolist()),
        shares=tuple(shares.tolist()),
        sojourns=tuple(sojourns.tolist()),
        notes=tuple(
            f"in a large farm it overloads {farm.classes[i]}, with the load {loads[i]:.3g}. "
            "Send that class fewer jobs, or lower the load."
            for i in np.flatnonzero(~keeps_up)
        ),
    )


def mean_field(
    scenario: ScenarioLike, query: QueryLike, assignment: Assignment | None = None
) -> MeanField:
    """Return the steady state of a power-of-d policy, as the farm grows in the same proportions.

    The policy queries d servers, and picks among them by speed class and idleness. In the limit the
    servers are independent, and one of class i is busy with a probability ρᵢ that solves a fixed
    point. A job's mean sojourn time there is E[S](1 + κr), where S is the service time and r is the
    ratio of the jobs that find the server busy to those that find it idle. The factor κ is
    E[S²] / 2E[S]² under the discipline "fcfs", and 1 under "ps" and "lcfs".

    It assumes Poisson arrivals, and servers of one core with one of those disciplines. The theory
    is from Gardner, Abdul Jaleel, Doroudi and Wickeham, "A General 'Power-of-d' Dispatching
    Framework for Heterogeneous Systems".

    Args:
        scenario: A name, a TOML file, a dict or a `Scenario`.
        query: How the servers are drawn: a `Query`, or a dict of its fields.
        assignment: A function of the class of the fastest idle server that was queried, or None,
            and of the mix: how many of each class were queried. It returns the probability that
            each class gets the job, which is 0 for one that is slower than the idle server. The
            default takes the fastest idle server, or else the fastest.

    Raises:
        NotApplicableError: The theory does not cover the farm.

    Example:
        >>> from dispatch_baselines import mean_field
        >>> round(mean_field("two-servers", {"d": 2}).mean_sojourn, 3)  # 1 / (1 − ρ²)
        2.778
    """
    scenario = load_scenario(scenario)
    found = analyse(LargeFarm.of(scenario), given_policy(scenario, query, assignment))
    if scenario.arrivals.is_poisson:
        return found
    return replace(found, notes=(*found.notes, "approximate: it assumes Poisson arrivals."))

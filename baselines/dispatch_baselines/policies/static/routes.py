"""A static policy of the user's own, as a list of routes."""

import itertools
import math
from collections.abc import Iterable
from dataclasses import dataclass

from dispatch_baselines.common.definition import PolicyDefinition
from dispatch_baselines.policies.static.ciq import class_count
from dispatch_baselines.theory.splits import Cut, Split, Substream
from dispatch_env import InputError, Scenario
from dispatch_env.engine.api import NONE, Farm, Record, Rule, RuleData, coin, rule, section
from dispatch_env.errors import finite_number, whole_number
from dispatch_env.information import Needs


@dataclass(frozen=True)
class Route:
    """One rule of a static policy, which sends a share of certain jobs to a server.

    A job fits a route if its size and its class do. For every job, the shares of the routes that
    fit it must sum to 1. Pass a list of routes to `static_policy`, or as the base of `fpi_policy`.

    Attributes:
        server: The number of the server that the jobs go to.
        share: The probability that a job which fits goes there.
        above: A job fits only if its size is above this.
        up_to: A job fits only if its size is at most this.
        job_class: A job fits only if it is of this class. The default is any class.

    Example:
        >>> from dispatch_baselines import Route, value_functions
        >>> by_size = [Route(0, up_to=1.7), Route(1, above=1.7)]
        >>> [round(server.load, 2) for server in value_functions("two-servers", by_size)]
        [0.81, 0.79]
    """

    server: int
    share: float = 1.0
    above: float = 0.0
    up_to: float = math.inf
    job_class: int | None = None

    def __post_init__(self) -> None:
        whole_number("a route's server", self.server, 0)
        finite_number("a route's share", self.share, allow_zero=True)
        finite_number("a route's above", self.above, allow_zero=True)
        if self.job_class is not None:
            whole_number("a route's job_class", self.job_class, 0)
        if self.up_to != math.inf and finite_number("a route's up_to", self.up_to) <= self.above:
            raise InputError(f"no size is above {self.above} and at most {self.up_to}. Swap them.")


class _Route(Record):
    server: int
    share: float
    above: float
    up_to: float
    job_class: int


_ROUTE = _Route.dtype


def routed(scenario: Scenario, given: Iterable[Route]) -> PolicyDefinition:
    """Return the static policy that follows some routes."""
    routes = list(given) if isinstance(given, Iterable) else [given]
    if not routes or not all(isinstance(route, Route) for route in routes):
        raise InputError(f'a static policy is a spec such as "sita-e", or Routes, not {given!r}.')
    _check(scenario, routes)
    split: Split = [()] * scenario.num_servers
    for route in routes:
        stream = Substream(route.share, Cut(route.above), Cut(route.up_to), route.job_class)
        split[int(route.server)] += (stream,)
    rows = [vars(r) | {"job_class": NONE if r.job_class is None else r.job_class} for r in routes]
    by_size = any((route.above, route.up_to) != (0, math.inf) for route in routes)
    chosen = Rule(_choose, (_Route.array(rows),))
    by_class = any(route.job_class is not None for route in routes)
    needs = Needs.SIZES if by_size else Needs.CLASS if by_class else Needs.NOTHING
    return PolicyDefinition(chosen, needs=needs, split=split, built_for=class_count)


def _check(scenario: Scenario, routes: list[Route]) -> None:
    for route in routes:
        if route.server >= scenario.num_servers or (route.job_class or 0) >= len(scenario.jobs):
            raise InputError(
                f"{route} names what does not exist. Servers count from 0 to "
                f"{scenario.num_servers - 1}, and classes from 0 to {len(scenario.jobs) - 1}."
            )
    bounds = sorted({0.0, math.inf, *(bound for r in routes for bound in (r.above, r.up_to))})
    for index, (low, high) in itertools.product(
        range(len(scenario.jobs)), itertools.pairwise(bounds)
    ):
        fitting = (r for r in routes if r.job_class in (None, index) and r.above <= low < r.up_to)
        if abs((total := sum(route.share for route in fitting)) - 1) > 1e-6:
            raise InputError(
                f"for jobs of class {index} with sizes from {low:g} to {high:g}, the routes' "
                f"shares sum to {total:.7g}. Make them sum to 1."
            )


@rule
def _choose(farm: Farm, data: RuleData) -> int:
    job, left, server = farm.job, coin(farm.job), 0
    for route in section(data, 0, _ROUTE):
        is_for_class = route.job_class == NONE or route.job_class == job.job_class
        if is_for_class and route.above < job.size <= route.up_to and route.share > 0 and left > 0:
            server, left = route.server, left - route.share
    return server
